"""Fly a scenario from entry to its stop."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any

from jaxentry.compiled import machine
from jaxentry.compiled.internals import is_tracing
from jaxentry.compiled.program import program
from jaxentry.flight.cycle import Progress, Sample, Simulator, with_slow
from jaxentry.flight.evidence import Evidence
from jaxentry.flight.observe import observe, summarise
from jaxentry.flight.outputs import exit_orbit
from jaxentry.flight.pilot import Pilot
from jaxentry.flight.result import FlightRecord, Summary
from jaxentry.flight.tally import Tally
from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Count, Scalar, ScalarLike
from jaxentry.sim import precision
from jaxentry.sim.interface import AbstractGuidance, Navigation, Onboard
from jaxentry.sim.motion import Truth
from jaxentry.sim.setup import Abort, AnySetup, Setup
from jaxentry.sim.state import Attitude, State
from jaxentry.sim.status import Ending
from jaxentry.sim.step import Motion
from jaxentry.sim.stopping import locate_end
from jaxentry.sim.watch import Watch


def simulate(scenario: Setup) -> FlightRecord:
    """Fly a scenario, and return the arrays from which `jaxentry.fly` makes its `Flight`."""
    # Under a JAX transformation the caller may never use the history. The summary is then computed
    # independently of it, so that the compiler can remove the history.
    if is_tracing():
        return _fly(as_flown(scenario), False)
    with machine.suited_to(flights=1):
        return _fly(as_flown(scenario), True)


def fly_summary(scenario: Setup) -> Summary:
    """Fly a scenario for its summary alone, so that no history is traced or differentiated."""
    return _fly_summary(as_flown(scenario))


def as_flown(scenario: AnySetup, varying: Iterable[str] = ()) -> AnySetup:
    """The scenario, reduced to what a flight reads and with its numbers as arrays.

    Scenarios that differ only in other fields then share one compiled program. `varying` names the
    keys that will be given other values before the flight.
    """
    return with_array_leaves(scenario.for_flight(varying))


def with_array_leaves(scenario: AnySetup) -> AnySetup:
    """Turn Python numbers into arrays, so that a new value does not cause a recompilation.

    Integers in a guidance law are left as they are, because the law may use them as counts.
    """

    def converted(tree: Any, kinds: tuple[type, ...]) -> Any:
        leaves, structure = jax.tree.flatten(tree)
        if not any(type(x) in kinds for x in leaves):  # The usual case; skip the slow rebuild.
            return tree
        return structure.unflatten(np.asarray(x, float) if type(x) in kinds else x for x in leaves)

    laws = converted(scenario.laws(), (float, np.float64))
    if (whole := converted(scenario, (int, float, np.float64))) is scenario:
        return scenario
    return eqx.tree_at(lambda s: s.laws(), whole, laws)


def for_accelerator(scenario: Setup, varying: Iterable[str] = ()) -> Setup:
    """The scenario, with its loops set up for a batch on an accelerator (see `numerics.loops`).

    `varying` names the keys whose values differ within the batch. A part's loop count is fixed in
    advance only if none of those keys belongs to that part.
    """

    def counted(place: Any, part: Any) -> Any:
        name = jax.tree_util.keystr(place)[1:]
        fixed = is_counted(part) and not any(key.startswith(name) for key in varying)
        return part.counted() if fixed else part

    def is_counted(part: Any) -> bool:
        return isinstance(part, loops.Countable)

    scenario = jax.tree.map_with_path(counted, scenario, is_leaf=is_counted)
    simulation = dataclasses.replace(scenario.simulation, for_accelerator=True)
    return dataclasses.replace(scenario, simulation=simulation)


def prepare_flight(scenario: Setup) -> None:
    """Compile, without flying it, the program for scenarios with the structure of this one."""
    _fly.compile(as_flown(scenario), True)


@program("the flight")
def _fly(scenario: Setup, keeps_history: bool) -> FlightRecord:
    return precision.traced(scenario, functools.partial(_record, keeps_history=keeps_history))


@program("the flight")
def _fly_summary(scenario: Setup) -> Summary:
    return precision.traced(scenario, _summary)


def _summary(scenario: Setup, entry: precision.EntryState) -> Summary:
    simulator = _simulator(scenario)
    end, _ = _cycles(simulator, _start(simulator, entry)[0], None)
    last, status, slow = _finish(simulator, end)
    end = end._replace(slow=slow)
    return summarise(simulator, observe(simulator, last), status, end, last.state)


def _record(scenario: Setup, entry: precision.EntryState, keeps_history: bool) -> FlightRecord:
    simulator = _simulator(scenario)
    start, first = _start(simulator, entry)
    end, samples = _cycles(simulator, start, simulator.with_columns(first, start.slow))
    last, status, slow = _finish(simulator, end)
    last, end = simulator.with_columns(last, end.slow), end._replace(slow=slow)

    def padded(column: Any, final: Any) -> Any:
        flown = jnp.arange(len(column) + 1) < end.tally.cycles
        column = jnp.concatenate([column, final[None]])
        return jnp.where(flown.reshape(-1, *(1,) * final.ndim), column, final)

    history = jax.vmap(lambda sample: observe(simulator, sample))(
        jax.tree.map(padded, samples, last)
    )
    final = jax.tree.map(lambda x: x[-1], history) if keeps_history else observe(simulator, last)
    return FlightRecord(
        summary=summarise(simulator, final, status, end, last.state),
        history=history,
        rows=end.tally.cycles + 1,
        target=simulator.scenario.target,
        limits=simulator.scenario.all_limits(),
    )


def _cycles(simulator: Simulator, start: Progress, first: Sample | None) -> tuple[Progress, Any]:
    """Run all the guidance cycles, and return the final progress and a sample of each cycle.

    The loop is a scan because a scan, unlike a while loop, can be differentiated in both forward
    and reverse mode. Cycles after the end of the flight are skipped. Checkpointing stores only the
    start of each cycle for the reverse pass. If `first` is None, no samples are kept.
    """

    @loops.checkpoint
    def cycle(packed: Any, number: Count) -> tuple[Any, Sample | None]:
        @loops.checkpoint
        def active(packed: Any) -> tuple[Any, Sample | None]:
            progress, sample = simulator.cycle(before := unpack(packed), number)
            return pack(progress), first and simulator.with_columns(sample, before.slow)

        flying = unvmap_any(unpack(packed).motion.flying)
        return jax.lax.cond(flying, active, lambda packed: (packed, first), packed)

    numbers = jnp.arange(simulator.scenario.simulation.cycles, dtype=jnp.int32)
    with loops.shaped(simulator.scenario.simulation.for_accelerator):
        pack, unpack = loops.packing(start)
        loop = functools.partial(jax.lax.scan, cycle, pack(start), numbers)
        # A loop that also records a history would take minutes to compile as one kernel.
        is_large = first is None and any(x.needs_one_kernel for x in simulator.truth.subsystems)
        end, samples = loops.as_one_kernel(loop) if is_large else loop()
    return unpack(end), samples


def _simulator(scenario: Setup) -> Simulator:
    believed, subsystems = scenario.onboard, scenario.subsystems()
    onboard = Onboard(
        believed.planet,
        believed.atmosphere,
        believed.vehicle,
        scenario.target,
        scenario.stop,
        scenario.limits,
        scenario.simulation.guidance_period,
        target_orbit=scenario.target_orbit,
    )
    for subsystem in subsystems:
        onboard = subsystem.brief(onboard)
    vehicle, aim = scenario.vehicle, onboard.target
    truth = Truth(scenario.planet, scenario.atmosphere, vehicle, vehicle.trim(), subsystems, aim)
    abort = scenario.abort and Abort(scenario.abort.time, scenario.abort.guidance.prepare(onboard))
    return Simulator(scenario, truth, Pilot(onboard, scenario.guidance.prepare(onboard), abort))


def briefing(scenario: Setup) -> tuple[AbstractGuidance, Onboard, Navigation]:
    """The prepared law, its onboard models and the navigation at entry, for use without flying."""
    simulator = _simulator(precision.rounded(scenario))
    navigation = _at_entry(simulator, precision.entry_state(scenario).state)[2]
    return simulator.pilot.law, simulator.pilot.onboard, navigation


def _at_entry(simulator: Simulator, state: State) -> tuple[State, Attitude, Navigation, Any]:
    """The state, the attitude, the navigation and the subsystems' slow states at entry."""
    entry, zero = simulator.scenario.entry, jnp.zeros_like(simulator.scenario.planet.mu)
    state = Watch(simulator.scenario, simulator.truth).start(state)
    views = simulator.truth.views(state)
    state, slow = with_slow(state, (part.init_slow(view) for part, view in views))
    attitude = Attitude(zero if entry.bank is None else entry.bank, zero, zero, jnp.array(False))
    conditions = simulator.truth.conditions(state, attitude)
    return state, attitude, simulator.navigate(zero, (state, conditions), attitude, slow), slow


def _start(simulator: Simulator, entry: precision.EntryState) -> tuple[Progress, Sample]:
    state, attitude, navigation, slow = _at_entry(simulator, entry.state)
    own = jax.tree.map(jnp.zeros_like, state.subsystems)
    remainder = entry.remainder and entry.remainder._replace(subsystems=own)
    zero, motion = navigation.time, Motion.start(simulator.scenario, state, attitude, remainder)
    tally = Tally.empty(zero)
    first = Sample(zero, state, attitude, tally.bank, tally.phase, tally.evaluations)
    evidence = Evidence.start(simulator.scenario, simulator.truth, state)
    return Progress(motion, simulator.pilot.init(navigation), tally, evidence, slow), first


def _finish(simulator: Simulator, progress: Progress) -> tuple[Sample, Count, tuple[Any, ...]]:
    """The last sample of the flight, its status, and the subsystems' final slow states.

    The last step is integrated again, to locate the stop inside it. If the integration failed, the
    sample is the last valid state.
    """
    motion, stop, truth = progress.motion, simulator.scenario.stop, simulator.truth
    stepper, substep = simulator.stepper(motion.steps, motion.slew), motion.substep
    elapsed = 0.0 if substep is None else substep.elapsed
    size = simulator.scenario.simulation.step if substep is None else substep.size
    time = stepper.time(elapsed)
    last_step = stepper.integrate(motion.state, elapsed, size, motion.remainder)

    def path(fraction: ScalarLike) -> tuple[Scalar, State]:
        return time + fraction * size, last_step.at(fraction)

    in_air = truth.conditions(motion.state, motion.slew.start).flow.density > 0
    fraction, status = locate_end(truth, stop, path, in_air)
    located = (*path(fraction), stepper.attitude(elapsed + fraction * size))
    resting = (time, motion.state, safe.select(motion.valid, motion.slew.end, motion.slew.start))
    time, state, attitude = safe.select(motion.ended & motion.valid, located, resting)
    status = jnp.where(motion.ended, status, int(Ending.TIMED_OUT))
    status = jnp.where(motion.valid, status, int(Ending.NOT_FINITE))
    if substep is not None:
        status = jnp.where(substep.too_many, int(Ending.TOO_MANY_STEPS), status)
    if state.discrete is not None:
        state = Watch(simulator.scenario, truth).updated(state, truth.conditions(state, attitude))
    slow = tuple(subsystem.finish(view) for subsystem, view in truth.views(state, progress.slow))
    for subsystem, view in truth.views(state, slow):
        status = subsystem.status(view, stop, status)
    tally = progress.tally
    status = jnp.where(
        (status == int(Ending.FINISHED)) & ~tally.planned, int(Ending.NO_PLAN), status
    )
    if stop.exit_altitude is not None:
        escaping = exit_orbit(truth.planet, state).inverse_apoapsis <= 0
        # The -1 m²/s allows for rounding in a pass that ends at its lowest point, where v·r = 0.
        out = (status == int(Ending.FINISHED)) & (state.velocity.dot(state.position) > -1)
        status = jnp.where(out & escaping, int(Ending.ESCAPED), status)
    return Sample(time, state, attitude, tally.bank, tally.phase, tally.evaluations), status, slow
