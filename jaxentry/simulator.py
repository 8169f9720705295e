"""A flight that its user steps, one guidance cycle at a time."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.flight.fly import as_flown
from jaxentry.flight.pilot import Order
from jaxentry.flight.result import Summary
from jaxentry.flight.run import Progress, Run
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Count, Flag
from jaxentry.scenario.derivation import changed
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim import precision
from jaxentry.sim.interface import Command, Navigation, Onboard
from jaxentry.sim.mission import Target
from jaxentry.sim.plant import Plant, onboard_of
from jaxentry.subsystems.attitude.failures import OWN_TRIM

# The tables that guidance is told of. A dispersion in one of them changes `Onboard`.
ONBOARD_TABLES = ("onboard.", "target.", "target_orbit.", "stop.", "limits.")
_COMMAND_TYPES = {"phase": int, "evaluations": int} | dict.fromkeys(
    ("converged", "planned", "saturated", "limited"), bool
)


class _Hidden(NamedTuple):
    """The truth, which a law must not read."""

    progress: Progress
    dispersed: Values
    aim: Target | None


class SimulatorState(NamedTuple):
    """A flight between two guidance cycles.

    - `navigation` is the navigated state, as a law's `step` is given it.
    - `done` is whether the flight is over. `navigation` is then that of its last cycle.
    - `guided` is false once a parachute or an engine has taken over, and commands are ignored.
    """

    navigation: Navigation
    done: Flag
    guided: Flag
    hidden: _Hidden


class Simulator(eqx.Module):
    """A scenario's flight without its guidance, for a loop of your own to command.

    It is a pytree, and its methods work under `jit`, `vmap` and `grad`. Each is compiled on first
    use, so a plain Python loop is also fast. `onboard` is what a law is given beside the
    navigation. The scenario's own law and abort are not flown, but a miss is judged from that law's
    standoff.
    """

    onboard: Onboard
    _scenario: Scenario
    _sampler: Sampler

    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            given = type(scenario).__name__
            raise TypeError(f"Simulator takes a Scenario from jaxentry.load, not {given}")
        self._scenario = as_flown(scenario, scenario.dispersions)
        self._sampler = Sampler.of(scenario)
        self.onboard = machine.as_one_flight(_onboard, self._scenario)

    def reset(self, sample: ArrayLike | None = None, seed: ArrayLike = 0) -> SimulatorState:
        """The state at entry: of the nominal flight, or of a `sample` of `disperse` at a `seed`."""
        dispersed = {} if sample is None else self._drawn(sample, seed)
        return machine.as_one_flight(_reset, self._scenario, dispersed, self.onboard.target)

    def step(self, state: SimulatorState, command: Command) -> SimulatorState:
        """Follow a command for one guidance period. After the end, this changes nothing."""
        if not isinstance(command, Command):
            raise TypeError(f"step takes a jaxentry.Command, not {type(command).__name__}")
        if jnp.ndim(state.done):
            raise ValueError("step takes one flight; step a batch with jax.vmap(simulator.step)")
        if command.alpha is not None and self._scenario.attitude is not None:
            raise InputError(f"Command.alpha: {OWN_TRIM}")
        fields = map(_as_array, command._fields, command)
        with machine.suited_to(flights=1):
            return _step(self._scenario, state, Command._make(fields))

    def summary(self, state: SimulatorState) -> Summary:
        """What `fly(...).summary` gives. Before the flight is done, its status is `TIMED_OUT`."""
        return machine.as_one_flight(_summary, self._scenario, state.hidden)

    def _drawn(self, sample: ArrayLike, seed: ArrayLike) -> Values:
        for name, number in (("sample", sample), ("seed", seed)):
            if not isinstance(number, jax.Array):
                require_whole(name, number, 0, 2**32 - 1)
        for key in self._sampler.distributions:
            if key.startswith(ONBOARD_TABLES):
                raise InputError(
                    f"dispersions.{key}: it changes `onboard`, which all of a simulator's samples "
                    "share; make one for each, as Simulator(jaxentry.sample(scenario, index))"
                )
        return self._sampler.draw_one(sample, seed)


def _as_array(name: str, value: Any) -> Any:
    """A field of a command with a fixed type, as a new Python number or type would recompile."""
    if value is None:
        return None
    if name == "signals":
        return {key: _as_array(f"signals[{key!r}]", x) for key, x in value.items()}
    if np.ndim(value):
        raise ValueError(f"Command.{name} must be one number, and has the shape {np.shape(value)}")
    kind = _COMMAND_TYPES.get(name, float)
    return value.astype(kind) if isinstance(value, jax.Array) else np.asarray(value, kind)


@program("the onboard models")
def _onboard(scenario: Scenario) -> Onboard:
    return precision.traced(scenario, lambda rounded, _: onboard_of(rounded))


@program("the simulator")
def _reset(scenario: Scenario, dispersed: Values, aim: Target | None) -> SimulatorState:
    def start(rounded: Scenario, entry: precision.EntryState) -> SimulatorState:
        run = Run(Plant.of(rounded, aim))
        return _sensed(run, _Hidden(run.start(entry), dispersed, aim), jnp.int32(0))

    return precision.traced(changed(scenario, dispersed), start)


@program("the simulator")
def _step(scenario: Scenario, state: SimulatorState, command: Command) -> SimulatorState:
    hidden = state.hidden
    cycle = hidden.progress.tally.cycles

    def step(rounded: Scenario, entry: precision.EntryState) -> SimulatorState:
        run = Run(Plant.of(rounded, hidden.aim))
        signals = hidden.progress.tally.signals
        order = Order.of(command, state.navigation.time, signals).delayed()
        order = safe.select(state.guided, order, Order.holding(state.navigation, signals))
        conditions = run.plant.conditions(hidden.progress.plant)
        progress, _ = run.step(hidden.progress, conditions, order, cycle)
        after = _sensed(run, hidden._replace(progress=progress), cycle + 1)
        # The state of a flight that has ended is not that of a new cycle, so it is not shown.
        navigation = safe.select(after.done, state.navigation, after.navigation)
        return safe.select(state.done, state, after._replace(navigation=navigation))

    @loops.checkpoint
    def stepped() -> SimulatorState:
        return precision.traced(changed(scenario, hidden.dispersed), step)

    return loops.if_any(~state.done, stepped, state)


@program("the summary")
def _summary(scenario: Scenario, hidden: _Hidden) -> Summary:
    def summary(rounded: Scenario, _: precision.EntryState) -> Summary:
        run = Run(Plant.of(rounded, hidden.aim))
        return run.summary(hidden.progress, run.finish(hidden.progress))

    return precision.traced(changed(scenario, hidden.dispersed), summary)


def _sensed(run: Run, hidden: _Hidden, cycle: Count) -> SimulatorState:
    plant, now = run.plant, hidden.progress.plant
    stopped = plant.truth.stops_guidance(now.motion.state)
    return SimulatorState(
        navigation=plant.navigate(now, plant.conditions(now), cycle),
        done=~now.motion.flying | (cycle >= plant.scenario.simulation.cycles),
        guided=jnp.array(True) if stopped is None else ~stopped,
        hidden=hidden,
    )
