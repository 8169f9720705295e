"""The true flight as guidance sees it: a plant that is sensed and commanded once in each cycle."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import loops, safe
from jaxentry.numerics.switch import moved
from jaxentry.numerics.types import Count, Scalar, ScalarLike
from jaxentry.sim.attitude import advanced, aim, follow
from jaxentry.sim.interface import Navigation, Onboard
from jaxentry.sim.mission import Target
from jaxentry.sim.motion import Slow, Truth
from jaxentry.sim.precision import EntryState
from jaxentry.sim.sensors import navigated, sensed
from jaxentry.sim.setup import Setup
from jaxentry.sim.state import Attitude, Conditions, Goal, State
from jaxentry.sim.status import Ending
from jaxentry.sim.step import Motion, Stepper
from jaxentry.sim.stopping import has_escaped, locate_end
from jaxentry.sim.subsystem import (
    AbstractActuator,
    AbstractNavigator,
    AbstractRider,
    AbstractRotation,
    AbstractSubsystem,
    Interval,
)
from jaxentry.sim.watch import Instant, Watch
from jaxentry.vehicle.heating import Flow


class PlantState(NamedTuple):
    """The true flight between two guidance cycles."""

    motion: Motion
    slow: Slow


class End(NamedTuple):
    """The last instant of a flight, and the subsystems' slow states when it is over."""

    time: Scalar
    state: State
    attitude: Attitude
    status: Count
    slow: Slow


def onboard_of(scenario: Setup) -> Onboard:
    """What guidance knows before the flight."""
    believed = scenario.onboard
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
    for part in scenario.subsystems():
        if isinstance(part, AbstractActuator):
            onboard = part.brief(onboard)
    return onboard


class Plant(eqx.Module):
    """The parts of the true flight that stay constant through it."""

    scenario: Setup
    truth: Truth

    @staticmethod
    def of(scenario: Setup, aim: Target | None) -> "Plant":
        """`aim` is the onboard target, which may lie upwind of the scenario's."""
        vehicle = scenario.vehicle
        models = scenario.planet, scenario.atmosphere, vehicle, vehicle.trim()
        return Plant(scenario, Truth(*models, scenario.subsystems(), aim))

    def start(self, entry: EntryState) -> PlantState:
        state = Watch(self.scenario, self.truth).start(entry.state)
        state, slow = self.truth.after_riders(state, (), lambda part, view: part.init_slow(view))
        zero = jnp.zeros_like(state.heat_load)
        given = self.scenario.entry
        attitude = Attitude(
            bank=zero if given.bank is None else given.bank,
            bank_rate=zero if given.bank_rate is None else given.bank_rate,
            alpha=zero,
            commanded=jnp.array(False),
        )
        state, remainder = self.truth.placed(state, attitude.bank), entry.remainder
        if remainder is not None:
            remainder = remainder._replace(
                subsystems=jax.tree.map(jnp.zeros_like, state.subsystems)
            )
        return PlantState(Motion.start(self.scenario, state, attitude, remainder), slow)

    def time(self, cycle: Count) -> Scalar:
        """When a guidance cycle begins.

        A whole batch shares the cycle's number. A flight that has ended therefore stays in step
        with the others, and triggers no extra periodic work.
        """
        simulation = self.scenario.simulation
        steps = cycle * simulation.steps_per_cycle
        return steps.astype(self.truth.planet.mu.dtype) * simulation.step

    def conditions(self, now: PlantState) -> Conditions:
        return self.truth.conditions(now.motion.state, now.motion.slew.end)

    def navigate(self, now: PlantState, conditions: Conditions, cycle: Count) -> Navigation:
        """What guidance is given at the start of a cycle: the truth, with its navigation errors."""
        state, error, time = now.motion.state, self.scenario.navigation, self.time(cycle)
        seen = navigated(self.truth, error, time, state)
        measured = sensed(self.truth, error, state, seen, conditions)
        conditions = conditions._replace(sensed=measured.acceleration)
        navigation = self.describe(time, seen, now.motion.slew.end, conditions)
        for navigator, view in self.truth.views(state, AbstractNavigator, now.slow):
            covariance = navigator.covariance(view)
            if covariance is not None:
                navigation = dataclasses.replace(navigation, covariance=covariance)
        return navigation

    def describe(
        self, time: Scalar, state: State, attitude: Attitude, conditions: Conditions
    ) -> Navigation:
        """A Cartesian state with its geodetic altitude, position and angles. No error is added."""
        planet, pose = self.truth.planet, conditions.pose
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
            bank=safe.wrap((pose or attitude).bank),
            bank_rate=(pose or attitude).bank_rate,
            alpha=(pose or conditions.flow).alpha,
        )

    def facing(self, now: PlantState, goal: Goal) -> Attitude:
        """The attitude as a command arrives. At entry it is that command, unless `[entry]` says."""
        attitude, entry, first = now.motion.slew.end, self.scenario.entry, goal.attitude
        if entry.bank is not None:
            first = first._replace(bank=attitude.bank)
        if entry.bank is not None or entry.bank_rate is not None:
            first = first._replace(bank_rate=attitude.bank_rate)
        return safe.select(now.motion.steps == 0, first, attitude)

    def placed(self, now: PlantState, attitude: Attitude) -> PlantState:
        """At entry, a rigid body takes the bank that `facing` gives."""
        if not self.truth.having(AbstractRotation):
            return now
        state = now.motion.state
        state = safe.select(now.motion.steps == 0, self.truth.placed(state, attitude.bank), state)
        return now._replace(motion=now.motion._replace(state=state))

    def advance(
        self, now: PlantState, conditions: Conditions, attitude: Attitude, goal: Goal, cycle: Count
    ) -> tuple[PlantState, Attitude]:
        """Follow a command through one cycle, and also return the attitude that it began with."""
        motion, period = now.motion, self.scenario.simulation.guidance_period
        is_rigid = bool(self.truth.having(AbstractRotation))
        aimed, attitude = (
            (goal, attitude)
            if is_rigid
            else aim(self.truth.vehicle, attitude, goal, conditions.flow)
        )
        commanded = self.truth.after_actuators(
            motion.state, lambda part, view: part.take_command(view, goal, period)
        )
        start = motion._replace(state=commanded, slew=motion.slew._replace(end=attitude))
        start = safe.select(motion.flying, start, motion)
        delay = goal.delay if self.scenario.simulation.moving_switches else None
        if is_rigid:
            end = self._hold_rigid(start, motion.state, conditions, delay)
        elif delay is None:
            end = self._hold(start, aimed)
        else:
            end = self._hold_late(start, aimed, motion.slew.end, delay)
        if not self.truth.having(AbstractRider):
            return PlantState(end, now.slow), attitude
        interval = self._interval(cycle, (start.state, conditions), attitude, end)
        state, slow = self.truth.after_riders(
            end.state, now.slow, lambda part, view: part.after_cycle(view, interval)
        )
        return PlantState(end._replace(state=state), slow), attitude

    def finish(self, now: PlantState) -> End:
        truth, stop = self.truth, self.scenario.stop
        time, state, attitude, status = self._last_instant(now.motion)
        if state.discrete is not None:
            state = Watch(self.scenario, truth).updated(state, truth.conditions(state, attitude))
        state, slow = truth.after_riders(
            state, now.slow, lambda part, view: (part.finish(view), view.memory)
        )
        for subsystem, view in truth.views(state, AbstractSubsystem, slow):
            status = subsystem.status(view, stop, status)
        if stop.exit_altitude is not None:
            escaped = (status == int(Ending.FINISHED)) & has_escaped(truth.planet, state)
            status = jnp.where(escaped, int(Ending.ESCAPED), status)
        return End(time, state, attitude, status, slow)

    def _hold_late(self, start: Motion, goal: Goal, before: Attitude, delay: Scalar) -> Motion:
        """As `_hold`, with the derivative of a command that comes `delay` later.

        The previous slew then goes on for that much longer, and the new one for that much less. The
        forces are those of the attitude `before` for longer, in place of those at the cycle's end.
        """
        truth, step = self.truth, self.scenario.simulation.step
        delay = jnp.where(start.flying, delay, 0)
        end = self._hold(
            start._replace(slew=advanced(truth.vehicle, start.slew, step, delay)), goal
        )
        delay, state = jnp.where(end.flying, delay, 0), end.state
        old, new = (
            truth.conditions(*jax.lax.stop_gradient((state, x))) for x in (before, end.slew.end)
        )
        forces = jax.lax.stop_gradient((old.sensed - new.sensed, old.heat_rate - new.heat_rate))
        velocity, heat_load = moved((state.velocity, state.heat_load), forces, delay)
        return end._replace(
            state=state._replace(velocity=velocity, heat_load=heat_load),
            slew=advanced(truth.vehicle, end.slew, step, -delay),
        )

    def _hold_rigid(
        self, start: Motion, before: State, conditions: Conditions, delay: Scalar | None
    ) -> Motion:
        """As `_hold`, for a rigid body, whose bank at the end is recorded in the slew.

        If the command comes `delay` later, the torques of the state `before` it act that much
        longer.
        """
        truth, state = self.truth, start.state
        if delay is not None:
            old, new = (truth.rates(x, conditions).subsystems for x in (before, state))
            change = jax.lax.stop_gradient(jax.tree.map(jnp.subtract, old, new))
            own = moved(state.subsystems, change, jnp.where(start.flying, delay, 0))
            start = start._replace(state=state._replace(subsystems=own))
        end = self._hold(start, None)
        held = start.slew.end
        pose = truth.conditions(end.state, held).pose
        assert pose is not None
        bank = held.bank + safe.wrap(pose.bank - held.bank)
        reached = held._replace(bank=bank, bank_rate=pose.bank_rate)
        return end._replace(slew=end.slew._replace(end=reached))

    def _hold(self, motion: Motion, goal: Goal | None) -> Motion:
        """Integrate through one guidance period, with the attitude following any `goal`."""
        simulation, vehicle = self.scenario.simulation, self.truth.vehicle

        def step(motion: Motion, index: Count) -> Motion:
            conditions, slew = self.truth.conditions(motion.state, motion.slew.end), motion.slew
            if goal is not None:
                slew = follow(vehicle, simulation, slew, goal, index, conditions.flow)
            stepper = Stepper(self.scenario, self.truth, motion.steps, slew)
            return safe.select(motion.flying, stepper.through(motion, conditions), motion)

        return loops.fold(step, motion, jnp.arange(simulation.steps_per_cycle, dtype=jnp.int32))

    def _interval(self, cycle: Count, start: Instant, held: Attitude, end: Motion) -> Interval:
        before, conditions = start
        after, attitude = end.state, end.slew.end
        assert before.discrete is not None and after.discrete is not None
        first = conditions.flow
        _, last = self.truth.stream(after)
        return Interval(
            number=cycle,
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
                alpha=jnp.where(held.commanded, (held.alpha + attitude.alpha) / 2, first.alpha),
            ),
            heat_load=after.heat_load - before.heat_load,
        )

    def _last_instant(self, motion: Motion) -> tuple[Scalar, State, Attitude, Count]:
        """The time, state and attitude at the stop, and the status of the motion alone.

        The last step is integrated again, to locate the stop inside it. If the integration failed,
        this is the last valid state.
        """
        stepper = Stepper(self.scenario, self.truth, motion.steps, motion.slew)
        substep = motion.substep
        elapsed = 0.0 if substep is None else substep.elapsed
        size = self.scenario.simulation.step if substep is None else substep.size
        time = stepper.time(elapsed)
        last_step = stepper.integrate(motion.state, elapsed, size, motion.remainder)

        def path(fraction: ScalarLike) -> tuple[Scalar, State]:
            return time + fraction * size, last_step.at(fraction)

        _, flow = self.truth.stream(motion.state)
        fraction, status = locate_end(self.truth, self.scenario.stop, path, flow.density > 0)
        located = (*path(fraction), stepper.attitude(elapsed + fraction * size))
        resting = time, motion.state, safe.select(motion.valid, motion.slew.end, motion.slew.start)
        status = jnp.where(motion.ended, status, int(Ending.TIMED_OUT))
        status = jnp.where(motion.valid, status, int(Ending.NOT_FINITE))
        if substep is not None:
            status = jnp.where(substep.too_many, int(Ending.TOO_MANY_STEPS), status)
        return *safe.select(motion.ended & motion.valid, located, resting), status
