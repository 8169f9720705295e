"""One guidance cycle: navigate, run the guidance law, then integrate to the next cycle."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight import coverage
from jaxentry.flight.evidence import Evidence
from jaxentry.flight.pilot import Order, Pilot
from jaxentry.flight.tally import Tally
from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Count, Scalar
from jaxentry.sim import control
from jaxentry.sim.control import Slew
from jaxentry.sim.interface import Navigation
from jaxentry.sim.motion import Truth
from jaxentry.sim.sensors import navigated, sensed
from jaxentry.sim.setup import Setup
from jaxentry.sim.state import Attitude, Conditions, Goal, State
from jaxentry.sim.step import Motion, Stepper
from jaxentry.sim.subsystem import Interval
from jaxentry.sim.watch import Instant
from jaxentry.vehicle.heating import AbstractFittedHeating, Flow


class Progress(NamedTuple):
    """Everything that is carried from one guidance cycle to the next."""

    motion: Motion
    memory: Any  # The guidance law's.
    tally: Tally
    evidence: Evidence | None
    slow: tuple[Any, ...]  # Each subsystem's state that changes only between cycles.


class Sample(NamedTuple):
    """The values that are recorded at one instant, from which a row of the history is computed."""

    time: Scalar
    state: State
    attitude: Attitude
    bank_command: Scalar
    phase: Count
    evaluations: Count
    columns: dict[str, Scalar] | None = None  # Added by subsystems, if a history is kept.


class Simulator(eqx.Module):
    """The parts of a flight that stay constant through it."""

    scenario: Setup
    truth: Truth
    pilot: Pilot

    def time(self, steps: Count) -> Scalar:
        return steps.astype(self.truth.planet.mu.dtype) * self.scenario.simulation.step

    def navigate(
        self, time: Scalar, instant: Instant, attitude: Attitude, slow: tuple[Any, ...]
    ) -> Navigation:
        """The navigated state that guidance is given: the true state with its navigation errors."""
        (state, conditions), error = instant, self.scenario.navigation
        seen = navigated(self.truth, error, time, state)
        measured = sensed(self.truth, error, state, seen, conditions).acceleration
        navigation = self.describe(time, seen, attitude, conditions._replace(sensed=measured))
        for subsystem, view in self.truth.views(state, slow):
            if (covariance := subsystem.covariance(view)) is not None:
                navigation = dataclasses.replace(navigation, covariance=covariance)
        return navigation

    def with_columns(self, sample: Sample, slow: tuple[Any, ...]) -> Sample:
        """The sample with the subsystems' columns of the history."""
        views = self.truth.views(sample.state, slow)
        columns = {name: x for part, view in views for name, x in part.history(view).items()}
        return sample._replace(columns=columns)

    def describe(
        self, time: Scalar, state: State, attitude: Attitude, conditions: Conditions
    ) -> Navigation:
        """A Cartesian state with its geodetic altitude, position and angles. No error is added."""
        planet = self.truth.planet
        horizon = planet.horizon(state.position)
        return Navigation(
            time=time,
            position=state.position,
            velocity=state.velocity,
            acceleration=conditions.sensed,
            altitude=planet.altitude(state.position),
            latitude=horizon.latitude,
            longitude=horizon.longitude,
            speed=state.velocity.norm(),
            flight_path_angle=horizon.flight_path_angle(state.velocity),
            heading=horizon.heading(state.velocity),
            bank=safe.wrap(attitude.bank),
            bank_rate=attitude.bank_rate,
            alpha=conditions.flow.alpha,
        )

    def cycle(self, progress: Progress, number: Count) -> tuple[Progress, Sample]:
        """Fly guidance cycle `number`, and return the new progress and a sample of its start."""
        # The time comes from the cycle number, which a whole batch shares. A flight that has ended
        # therefore stays in step with the others, and triggers no extra periodic work.
        motion, time = progress.motion, self.time(number * self.scenario.simulation.steps_per_cycle)
        attitude = motion.slew.end
        conditions = self.truth.conditions(motion.state, attitude)
        navigation = self.navigate(time, (motion.state, conditions), attitude, progress.slow)
        order, memory = self._guide(motion.state, progress.memory, navigation)
        goal = order.goal

        attitude = safe.select(motion.steps == 0, self._first(attitude, goal), attitude)
        before = attitude.bank
        aimed, attitude = control.aim(self.truth.vehicle, attitude, goal, conditions.flow)
        slew = safe.select(motion.flying, motion.slew._replace(end=attitude), motion.slew)
        state = safe.select(motion.flying, self._commanded(motion.state, goal), motion.state)
        moved = self._hold(motion._replace(state=state, slew=slew), aimed)
        moved, slow = self._after_cycle(number, (state, conditions), attitude, moved, progress.slow)

        off_table = coverage.off_table(
            self.scenario,
            mach=conditions.flow.mach,
            alpha=jnp.where(attitude.commanded, attitude.alpha, conditions.flow.alpha),
            altitude=self.truth.planet.altitude(motion.state.position),
            drag=conditions.drag,
            heat_rate=conditions.heat_rate,
        )
        tally = progress.tally.after(order, safe.wrap(moved.slew.end.bank - before), off_table)
        if isinstance(heating := self.truth.vehicle.heating, AbstractFittedHeating):
            heat = heating.extrapolated(conditions.flow) * self.scenario.simulation.guidance_period
            tally = tally._replace(extrapolated_heat_load=tally.extrapolated_heat_load + heat)
        if (evidence := progress.evidence) is not None:
            instant, target = (motion.state, conditions), self.pilot.onboard.aim_point()
            evidence = evidence.after(self.scenario, self.truth, instant, order, target)
        kept = safe.select(motion.flying, (memory, tally, evidence), progress[1:4])
        return Progress(moved, *kept, slow), Sample(
            time, motion.state, attitude, tally.bank, tally.phase, tally.evaluations
        )

    def stepper(self, steps: Count, slew: Slew) -> Stepper:
        return Stepper(self.scenario, self.truth, steps, slew)

    def _guide(self, state: State, memory: Any, navigation: Navigation) -> tuple[Order, Any]:
        if (stopped := self.truth.stops_guidance(state)) is None:
            return self.pilot.step(memory, navigation)
        return self.pilot.step_unless(stopped, memory, navigation)

    def _commanded(self, state: State, goal: Goal) -> State:
        """The state after the guidance command has been passed to the subsystems."""
        if state.discrete is None:
            return state
        period, views = self.scenario.simulation.guidance_period, self.truth.views(state)
        memories = tuple(subsystem.take_command(view, goal, period) for subsystem, view in views)
        return state._replace(discrete=state.discrete._replace(memories=memories))

    def _after_cycle(
        self, number: Count, start: Instant, held: Attitude, end: Motion, slow: tuple[Any, ...]
    ) -> tuple[Motion, tuple[Any, ...]]:
        """Let the subsystems update their slow states and memories at the end of a cycle."""
        (before, conditions), after, attitude = start, end.state, end.slew.end
        if before.discrete is None or after.discrete is None or all(x is None for x in slow):
            return end, slow
        first, last = conditions.flow, self.truth.stream(after)[1]
        alpha = jnp.where(held.commanded, (held.alpha + attitude.alpha) / 2, first.alpha)
        interval = Interval(
            number=number,
            duration=after.discrete.time - before.discrete.time,
            goes_on=end.flying,
            start_position=before.position,
            start_velocity=before.velocity,
            start_air_velocity=conditions.air_velocity,
            mean_bank=(held.bank + attitude.bank) / 2,
            mean_flow=Flow(
                density=safe.sqrt(first.density * last.density),
                speed=(first.speed + last.speed) / 2,
                mach=(first.mach + last.mach) / 2,
                alpha=alpha,
            ),
            heat_load=after.heat_load - before.heat_load,
        )
        pairs = (part.after_cycle(view, interval) for part, view in self.truth.views(after, slow))
        after, slow = with_slow(after, pairs)
        return end._replace(state=after), slow

    def _first(self, attitude: Attitude, goal: Goal) -> Attitude:
        """The attitude at entry: the first command, except for a bank that `entry.bank` sets."""
        if self.scenario.entry.bank is None:
            return goal.attitude
        return goal.attitude._replace(bank=attitude.bank, bank_rate=attitude.bank_rate)

    def _hold(self, motion: Motion, goal: Goal) -> Motion:
        """Integrate through one guidance period, following one command."""

        def advance(motion: Motion, index: Count) -> Motion:
            return safe.select(motion.flying, self._advance(motion, goal, index), motion)

        steps = jnp.arange(self.scenario.simulation.steps_per_cycle, dtype=jnp.int32)
        return loops.fold(advance, motion, steps)

    def _advance(self, motion: Motion, goal: Goal, index: Count) -> Motion:
        scenario, truth = self.scenario, self.truth
        conditions = truth.conditions(motion.state, motion.slew.end)
        slew = control.follow(
            truth.vehicle, scenario.simulation, motion.slew, goal, index, conditions.flow
        )
        return self.stepper(motion.steps, slew).through(motion, conditions)


def with_slow(state: State, pairs: Iterable[tuple[Any, Any]]) -> tuple[State, tuple[Any, ...]]:
    """Given each subsystem's (slow state, memory), store the memories and return the slow states.

    The first result is `state` with the new memories in it.
    """
    if state.discrete is None:
        return state, ()
    slow, memories = zip(*pairs, strict=True)
    return state._replace(discrete=state.discrete._replace(memories=memories)), slow
