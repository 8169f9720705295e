"""One guidance cycle: navigate, command, then integrate until the next."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight import control, coverage
from jaxentry.flight.control import Goal, Slew
from jaxentry.flight.descent import Descent, Stepper
from jaxentry.flight.interface import Navigation
from jaxentry.flight.motion import Attitude, Conditions, State, Truth
from jaxentry.flight.pilot import Pilot
from jaxentry.flight.setup import Setup
from jaxentry.flight.stopping import ends_between, is_sound
from jaxentry.flight.tally import PeakFinder, Tally
from jaxentry.numerics import loops, safe
from jaxentry.numerics.integrate import Step, take_step
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike


class Motion(NamedTuple):
    """The truth between steps. Once `ended`, it rests at the start of the last step."""

    steps: Count
    state: State
    slew: Slew
    peaks: PeakFinder
    ended: Flag
    finite: Flag
    descent: Descent | None = None

    @property
    def flying(self) -> Flag:
        return self.finite & ~self.ended


class Progress(NamedTuple):
    motion: Motion
    memory: Any
    tally: Tally


class Sample(NamedTuple):
    """What is recorded of one instant."""

    time: Scalar
    state: State
    attitude: Attitude
    bank_command: Scalar
    phase: Count
    evaluations: Count


class Simulator(eqx.Module):
    """The parts of a flight that stay constant through it."""

    scenario: Setup
    truth: Truth
    pilot: Pilot

    def time(self, steps: Count) -> Scalar:
        return steps.astype(self.truth.planet.mu.dtype) * self.scenario.simulation.step

    def navigate(
        self, time: Scalar, state: State, attitude: Attitude, conditions: Conditions
    ) -> Navigation:
        """What guidance is told."""
        if (error := self.scenario.navigation) is not None:
            state = error.navigated(self.truth.planet, time, state)
            conditions = conditions._replace(sensed=conditions.sensed * error.acceleration_scale)
        return self.describe(time, state, attitude, conditions)

    def describe(
        self, time: Scalar, state: State, attitude: Attitude, conditions: Conditions
    ) -> Navigation:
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
        # A batch shares one clock, so a flight that has ended asks for no work out of turn.
        motion, time = progress.motion, self.time(number * self.scenario.simulation.steps_per_cycle)
        attitude = motion.slew.end
        conditions = self.truth.conditions(motion.state, attitude)
        navigation = self.navigate(time, motion.state, attitude, conditions)
        if (canopy := motion.state.canopy) is None:
            order, memory = self.pilot.step(progress.memory, navigation)
        else:
            order, memory = self.pilot.step_unless(~canopy.has(0), progress.memory, navigation)
        goal = order.goal

        attitude = safe.select(motion.steps == 0, self._first(attitude, goal), attitude)
        before = attitude.bank
        aimed, attitude = control.aim(self.truth.vehicle, attitude, goal, conditions.flow)
        slew = safe.select(motion.flying, motion.slew._replace(end=attitude), motion.slew)
        moved = self._hold(motion._replace(slew=slew), aimed)

        off_table = coverage.off_table(
            self.scenario,
            mach=conditions.flow.mach,
            alpha=jnp.where(attitude.commanded, attitude.alpha, conditions.flow.alpha),
            altitude=self.truth.planet.altitude(motion.state.position),
        )
        tally = progress.tally.after(order, safe.wrap(moved.slew.end.bank - before), off_table)
        kept = safe.select(motion.flying, (memory, tally), (progress.memory, progress.tally))
        return Progress(moved, *kept), Sample(
            time, motion.state, attitude, tally.bank, tally.phase, tally.evaluations
        )

    def attitude(self, slew: Slew, elapsed: ScalarLike) -> Attitude:
        return slew.at(elapsed / self.scenario.simulation.step, self.scenario.simulation.step)

    def step(self, slew: Slew, state: State, elapsed: ScalarLike, size: ScalarLike) -> Step[State]:
        """Integrate the truth for `size` seconds, from `elapsed` into a step's attitude history."""

        def rates(time: Scalar, state: State) -> State:
            attitude = self.attitude(slew, elapsed + time)
            return self.truth.rates(state, self.truth.conditions(state, attitude))

        return take_step(self.scenario.simulation.solver, rates, state, size)

    def _first(self, attitude: Attitude, goal: Goal) -> Attitude:
        """The vehicle arrives already holding its first command, unless told otherwise."""
        if self.scenario.entry.bank is None:
            return goal.attitude
        return goal.attitude._replace(bank=attitude.bank, bank_rate=attitude.bank_rate)

    def _hold(self, motion: Motion, goal: Goal) -> Motion:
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
        step, peaks = scenario.simulation.step, motion.peaks.after(conditions)
        if (shed := motion.state.shed) is not None:
            share = jnp.clip(index.astype(shed.dtype) + 1 - goal.jettison / step, 0, 1)
            motion = motion._replace(
                state=motion.state._replace(shed=jnp.where(shed > 0, 1, share))
            )
        if motion.descent is not None:
            moved = Stepper(
                scenario,
                truth,
                self.time(motion.steps),
                peaks.peaks.dynamic_pressure,
                lambda state, elapsed: truth.conditions(state, self.attitude(slew, elapsed)),
                functools.partial(self.step, slew),
            ).through(motion.state, motion.descent, motion.flying)
            steps = motion.steps + (moved.finite & ~moved.ended)
            return Motion(steps, moved.state, slew, peaks, moved.ended, moved.finite, moved.descent)

        end = self.step(slew, motion.state, 0.0, step).end
        finite = is_sound(end, conditions, step)
        ended = ends_between(
            truth,
            scenario.stop,
            (self.time(motion.steps), motion.state),
            (self.time(motion.steps + 1), end),
            in_air=conditions.flow.density > 0,
        )
        steps, state = safe.select(
            finite & ~ended, (motion.steps + 1, end), (motion.steps, motion.state)
        )
        return Motion(steps, state, slew, peaks, ended, finite)
