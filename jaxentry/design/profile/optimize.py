"""`optimize`: solve for the optimum, check its constraints, and verify it with `fly`."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.analysis.open_flight import entry_state
from jaxentry.analysis.zone import check_zone_inputs
from jaxentry.compiled import machine
from jaxentry.compiled.internals import is_tracing
from jaxentry.compiled.notice import notice
from jaxentry.compiled.program import program
from jaxentry.design.landing import solve as landing
from jaxentry.design.profile import nominal, robust
from jaxentry.design.profile.start import Start
from jaxentry.design.profile.transcription import Objective, Outcome, Transcription
from jaxentry.flight.fly import prepare_flight, with_array_leaves
from jaxentry.formatting.labels import labelled
from jaxentry.formatting.text import ShownAsTable, Table
from jaxentry.guidance.open_loop.laws import ConstantBank, ScheduledBank
from jaxentry.inputs.errors import InputError, require_whole, suggest
from jaxentry.numerics.types import Column, Count, Flag, Scalar
from jaxentry.results.flight import Flight, fly
from jaxentry.results.notebook import optimum_table
from jaxentry.scenario.design_settings import OBJECTIVES
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.setup import Simulation
from jaxentry.subsystems.shield.limits import SHIELD_LIMITS
from jaxentry.subsystems.status import Status

# Nodes in the schedule that is flown. A roll controller lags at each corner of a schedule, so many
# slight corners are better than a few sharp ones. See `_is_flown_finely` for which count applies.
_SCHEDULE_NODES, _FINE_SCHEDULE_NODES = 601, 3001
# A constraint counts as met if it is violated by no more than this fraction of its scale.
_FEASIBLE, _FEASIBLE_OVER_A_BATCH = 1e-3, 1e-2
# The optimiser aims these fractions below the limits, so that the optimum is still within them when
# it is flown. The values are empirical.
_MARGINS = {"heat_rate": 3e-4, "heat_load": 3e-4, "load": 0.01, "dynamic_pressure": 0.01}
# The corners of an aerodynamic table cause sharper peaks between the points that are checked.
_MARGINS_ON_A_TABLE = _MARGINS | {"heat_rate": 0.01}
# m. The altitude is checked once in each interval, and can rise a few hundred metres in between.
_SKIP_MARGIN = 500.0
# m. A flown optimum that misses by more than this is not called converged. The value allows for a
# robust design, which may end 5 km off in both downrange and crossrange.
_MAX_MISS = 10e3
# m and m/s. The same test for a powered descent. This is flown on the optimiser's own equations, so
# it should end far closer.
_MAX_LANDING_MISS, _MAX_LANDING_SPEED = 5.0, 1.0

_OBJECTIVES = {
    "heat-load": lambda end, side: end.heat_load,
    "peak-heat-rate": lambda end, side: end.peak_heat_rate,
    "downrange": lambda end, side: -end.downrange,
    "crossrange": lambda end, side: end.crossrange if side == "left" else -end.crossrange,
}


class Optimum(ShownAsTable, eqx.Module):
    """The result of `optimize`: an optimised profile, and its flight.

    - `scenario`: flies the profile open loop, from `guidance.time`, `guidance.alpha` and
      `guidance.bank`. A powered descent has its commands in `landing` instead.
    - `flight`: the flight of that scenario.
    - `excess`: for each constraint, the amount by which it is violated (SI and radians), or zero if
      it is met.
    - `converged`: whether the solver converged, which it can also do on an infeasible problem.
      `status` takes the constraints and the flight into account as well.
    - `solver_state`: the warm start that `optimize` reads when this optimum is its `start`.
    """

    scenario: Scenario
    flight: Flight
    excess: dict[str, Scalar]
    iterations: Count
    converged: Flag
    units: tuple[tuple[str, str], ...] = eqx.field(static=True)
    solver_state: Start | None = eqx.field(default=None, repr=False)

    @property
    def status(self) -> str:
        """One of "converged", "infeasible" and "not converged"; for one optimum, outside `jit`."""
        if self.failures():
            return "infeasible" if self.converged else "not converged"
        flown = int(self.flight.summary.status) == Status.FINISHED
        if self.scenario.engine is not None:
            flown &= float(self.flight.summary.speed) < _MAX_LANDING_SPEED
            flown &= not float(self.flight.summary.miss) > _MAX_LANDING_MISS  # NaN with no target.
        elif self.scenario.optimize.terminal.on_target:
            flown &= float(self.flight.summary.miss) < _MAX_MISS
        return "converged" if self.converged and flown else "not converged"

    def failures(self) -> dict[str, tuple[float, str]]:
        """Each failed constraint's excess and its units, in SI and degrees."""
        shown = {
            key: labelled(value, dict(self.units)[key])
            for key, value in self.excess.items()
            if float(value) != 0
        }
        return {key: (value.item(), labels["units"]) for key, (value, labels) in shown.items()}

    def _table(self) -> Table | None:
        return optimum_table(self)


class _Solution(NamedTuple):
    schedule: ScheduledBank
    excess: dict[str, Scalar]
    iterations: Count
    converged: Flag
    units: dict[str, str]
    start: Start


@machine.on_the_host
def optimize(
    scenario: Scenario,
    objective: Objective | str | None = None,
    *,
    samples: int = 0,
    seed: int = 0,
    start: Optimum | None = None,
) -> Optimum:
    """Optimise smooth profiles of angle of attack and bank against time.

    The problem is set by the scenario's `[optimize]` table. The flight must respect `[limits]` and
    `[aoa]`, and it ends at the scenario's stop condition.

    `objective` overrides `optimize.objective`. It is one of that key's names, or a JAX function to
    minimise. The function takes an outcome with `time`, `altitude`, `speed`, `flight_path_angle`,
    `latitude`, `longitude`, `downrange`, `crossrange`, `heat_load`, `peak_heat_rate`, `peak_load`
    and `peak_dynamic_pressure`, in SI and radians, with the load in g.

    The objective "propellant" optimises the thrust of the scenario's `[engine]` instead. The
    scenario is flown unchanged until ignition. The descent then ends at rest, on the target if
    there is one, and stays above `optimize.glide_slope` if that is set. This objective takes
    neither `samples` nor a `start`.

    With `samples`, the design is robust to the dispersions. Over that many dispersed flights, the
    mean of each path quantity plus `optimize.deviations` standard deviations stays within its limit
    at every instant.

    The search begins from a constant-attitude guess, or from `start`, the optimum of a similar
    problem. If `start` does not lead to the status "converged", the search is repeated from the
    guess, and `iterations` counts both. `optimize` works under `jit` and `vmap`, but does not
    repeat the search there.
    """
    if isinstance(objective, str):
        scenario, objective = _with_objective(scenario, objective), None
    if objective is None and scenario.optimize.objective == "propellant":
        if start is not None:
            raise InputError("start: a powered descent is always solved from its own first guess")
        return _compiled_descent(scenario, samples)()
    _check(scenario, samples, seed)
    first = _solver_start(start, scenario.optimize.intervals)
    if is_tracing():
        scenario = with_array_leaves(scenario)
        solution = _optimize(scenario, objective, samples, np.uint32(seed), first)
        return _flown_again(scenario, solution)
    solve = _compiled(scenario, objective, samples, seed)
    optimum = solve(first)
    if start is None or optimum.status == "converged":
        return optimum
    plain = solve(Start.blank(scenario.optimize.intervals))
    return dataclasses.replace(plain, iterations=optimum.iterations + plain.iterations)


def compile_optimize(scenario: Scenario, samples: int, seed: int) -> Callable[[], Optimum]:
    """Compile `optimize`, and return a function that runs it, so that each can be timed alone."""
    if scenario.optimize.objective == "propellant":
        return _compiled_descent(scenario, samples)
    _check(scenario, samples, seed)
    solve = _compiled(scenario, None, samples, seed)
    return lambda: solve(Start.blank(scenario.optimize.intervals))


def _with_objective(scenario: Scenario, name: str) -> Scenario:
    if name not in OBJECTIVES:
        raise InputError(f"objective: unknown objective {name!r}; {suggest(name, OBJECTIVES)}")
    task = dataclasses.replace(scenario.optimize, objective=name)
    return dataclasses.replace(scenario, optimize=task)


def _compiled_descent(scenario: Scenario, samples: int) -> Callable[[], Optimum]:
    if samples:
        raise InputError("samples: a powered descent is optimised for one flight; remove it")
    landing.check(scenario)
    scenario = with_array_leaves(scenario)
    before = fly(landing.to_ignition(scenario)).summary
    solve = landing.solve
    if not is_tracing():
        landing.check_ignition(scenario, before)
        solve = landing.solve.compile(scenario, before)

    def run() -> Optimum:
        schedule, end_time, excess, iterations, converged, units = solve(scenario, before)
        flown = landing.scheduled(scenario, schedule, end_time)
        optimum = Optimum(flown, fly(flown), excess, iterations, converged, tuple(units.items()))
        return jax.block_until_ready(optimum)

    return run


def _compiled(
    scenario: Scenario, objective: Objective | None, samples: int, seed: int
) -> Callable[[Start], Optimum]:
    scenario = with_array_leaves(scenario)
    arguments = scenario, objective, samples, np.uint32(seed)
    if objective is not None:
        return lambda start: _flown_again(scenario, _optimize(*arguments, start))
    nodes: Any = np.zeros(_schedule_nodes(scenario))
    flown = _open_loop(scenario, ScheduledBank(time=nodes, bank=nodes, alpha=nodes))
    # The flight is traced while XLA compiles the solver.
    blank = Start.blank(scenario.optimize.intervals)
    solve = _optimize.compile(*arguments, blank, meanwhile=lambda: prepare_flight(flown))

    def run(start: Start) -> Optimum:
        with notice("Optimising"):
            return jax.block_until_ready(_flown_again(scenario, solve(*arguments, start)))

    return run


def _flown_again(scenario: Scenario, solution: _Solution) -> Optimum:
    schedule, excess, iterations, converged, units, state = solution
    flown = _open_loop(scenario, schedule)
    return Optimum(flown, fly(flown), excess, iterations, converged, tuple(units.items()), state)


def _open_loop(scenario: Scenario, schedule: ScheduledBank) -> Scenario:
    return dataclasses.replace(scenario, guidance=schedule, simulation=_open_loop_rates(scenario))


def _is_flown_finely(scenario: Scenario) -> bool:
    """Whether the optimum needs the fine schedule, and a new command at every step.

    In open-loop flight, a bank error of 0.01° can move the end point by a kilometre.
    """
    return scenario.vehicle.bank_limits is not None or scenario.optimize.terminal.fixes_range


def _schedule_nodes(scenario: Scenario) -> int:
    return _FINE_SCHEDULE_NODES if _is_flown_finely(scenario) else _SCHEDULE_NODES


def _open_loop_rates(scenario: Scenario) -> Simulation:
    """The simulation settings for flying an optimum: short steps, and a new command at each.

    The roll controller responds to a change of bank rate in about two of its periods. A longer
    integration step would smooth that response over, and a longer guidance period would make the
    changes too large for the controller to follow.
    """
    simulation = scenario.simulation
    if scenario.vehicle.bank_limits is not None and simulation.controls_per_step > 2:
        periods = 1 if simulation.controls_per_step % 2 else 2
        simulation = dataclasses.replace(simulation, step=periods * simulation.control_period)
    if _is_flown_finely(scenario):
        period = max(simulation.step, simulation.control_period)
        simulation = dataclasses.replace(simulation, guidance_period=period)
    return simulation


def _solver_start(start: Optimum | None, intervals: int) -> Start:
    if start is None:
        return Start.blank(intervals)
    if not isinstance(start, Optimum):
        raise InputError(f"start: expected an Optimum from optimize, got {type(start).__name__}")
    if start.solver_state is None:
        raise InputError("start: this Optimum has no solver_state; use one that optimize returned")
    if jnp.ndim(start.solver_state.usable):
        raise InputError("start: is a batch of optima; pick one, or map over them with vmap")
    return start.solver_state.resampled(intervals)


def _check(scenario: Scenario, samples: int, seed: int) -> None:
    task = scenario.optimize
    require_whole("samples", samples, 0, 10**5)
    require_whole("seed", seed, 0, 2**32 - 1)
    if samples == 1 or (samples and not scenario.dispersions):
        raise InputError("samples: a robust design needs [dispersions], and two or more samples")
    if scenario.engine is not None:
        raise InputError(
            'engine: only optimize.objective = "propellant" can use an engine; set that '
            "objective, or remove the engine"
        )
    if task.glide_slope is not None:
        raise InputError('optimize.glide_slope: is only for the objective "propellant"; remove it')
    if not scenario.vehicle.aero.varies_with_alpha:
        raise InputError("vehicle.aero: has no angle of attack to design; give a table over alpha")
    for name in ("stop.mach", "stop.dynamic_pressure", "stop.exit_altitude", "parachutes"):
        if operator.attrgetter(name)(scenario) is not None:
            raise InputError(f"{name}: the optimiser ends at a speed, altitude or time; remove it")
    for name in (
        "attitude",
        "separations",
        "limits.sink_rate",
        *(f"limits.{x}" for x in SHIELD_LIMITS),
    ):
        if operator.attrgetter(name)(scenario) is not None:
            raise InputError(f"{name}: the optimiser cannot allow for it; remove it")
    if not task.vary_bank and not isinstance(scenario.guidance, ConstantBank | ScheduledBank):
        raise InputError(
            "optimize.vary_bank: false needs a bank to fly; set guidance.law = 'constant-bank'"
        )
    if task.terminal.on_target and scenario.target is None:
        raise InputError("target: missing; optimize.terminal.on_target needs one")
    if task.within_zone:
        check_zone_inputs(scenario)


@program("the optimiser")
def _optimize(
    scenario: Scenario, objective: Objective | None, samples: int, seed: Any, start: Start
) -> _Solution:
    task = scenario.optimize
    scenario = dataclasses.replace(scenario, limits=scenario.limits.on_whole_load())

    def cost(end: Outcome) -> Scalar:
        return objective(end) if objective else _OBJECTIVES[task.objective](end, task.side)

    margins = _MARGINS_ON_A_TABLE if nominal.has_kinks(scenario) else _MARGINS
    given = {name: getattr(scenario.limits, name) for name in margins}
    aimed = {k: limit * (1 - margins[k]) for k, limit in given.items() if limit is not None}
    cautious = dataclasses.replace(
        scenario,
        limits=dataclasses.replace(scenario.limits, **aimed),
        stop=dataclasses.replace(
            scenario.stop, skip_altitude=scenario.stop.skip_altitude - _SKIP_MARGIN
        ),
    )
    solved = nominal.solve(cautious, cost, start)
    if samples:
        solved = robust.solve(solved, cost, samples, seed)
    problem = eqx.tree_at(lambda p: p.scenario, solved.problem, scenario)
    flown = nominal.roll_out(problem, solved.parameters, exact=True)
    _, excesses = nominal.assess(problem, solved.parameters, flown)
    if samples:
        excesses |= robust.tail_excesses(problem, solved.parameters, samples, seed)

    failed = {}
    for key, excess in excesses.items():
        worst = jnp.max(jnp.abs(excess.value) if excess.equality else excess.value)
        tolerance = _FEASIBLE_OVER_A_BATCH if samples else _FEASIBLE
        failed[key] = jnp.where(worst <= tolerance * excess.scale, 0.0, worst)
    # Only the interior-point method can show that a problem is infeasible. So a robust design that
    # violates a constraint is reported as not converged.
    converged = solved.converged & (samples == 0 or ~jnp.stack(list(failed.values())).any())
    units = {key: excess.units for key, excess in excesses.items()}
    schedule = _schedule(problem, solved.parameters, flown.speeds)
    return _Solution(schedule, failed, solved.iterations, converged, units, solved.start)


def _schedule(problem: Transcription, parameters: Column, speeds: Array) -> ScheduledBank:
    """The optimal splines, sampled as a piecewise-linear schedule that `fly` can follow."""
    used = parameters[problem.uses[:-1]]
    places = np.linspace(0, problem.intervals, _schedule_nodes(problem.scenario))
    indices = np.minimum(places.astype(int), problem.intervals - 1)
    # A bank that is scheduled on speed needs the speed at each time.
    start = entry_state(problem.scenario)
    speeds = jnp.append(start.velocity.norm(), speeds)
    speeds = jnp.interp(places, jnp.linspace(0, problem.intervals, speeds.size), speeds)

    def at(index: Count, fraction: Scalar, speed: Scalar) -> tuple[Scalar, Scalar]:
        state = start._replace(velocity=start.velocity.unit() * speed)
        return problem.controls(problem.own(used[index]), index, fraction, state)

    alpha, bank = jax.vmap(at)(jnp.asarray(indices), jnp.asarray(places - indices), speeds)
    time = places * problem.own(used[0]).duration / problem.intervals
    # The schedule is linear between its nodes, and the command is linear again between guidance
    # cycles. On average, a chord is off its curve by 1/12 of the second difference. That would move
    # the end point by kilometres, so the nodes are shifted to cancel it.
    chords = 1 + (_open_loop_rates(problem.scenario).guidance_period / time[1]) ** 2
    alpha -= chords / 12 * jnp.pad(jnp.diff(alpha, 2), 1)
    if problem.scenario.optimize.vary_bank:
        bank -= chords / 12 * jnp.pad(jnp.diff(bank, 2), 1)
    return ScheduledBank(time=jnp.asarray(time), speed=None, bank=bank, alpha=alpha)
