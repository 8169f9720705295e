"""One `simulation.step` of the true flight.

A step is flown as substeps. A substep ends at the end of the step, or sooner if an event occurs, if
a subsystem's `max_step` requires it, or if `simulation.tolerance` requires it. A scenario in which
none of those three can happen has one substep to a step, and no loop is compiled for it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.numerics import bounded, safe
from jaxentry.numerics.integrate import Step, take_step
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.sim.attitude import Slew
from jaxentry.sim.motion import Truth
from jaxentry.sim.peaks import PeakFinder, Peaks
from jaxentry.sim.setup import Setup
from jaxentry.sim.state import Attitude, Conditions, State
from jaxentry.sim.stopping import ends_between, is_finite, is_stable
from jaxentry.sim.subsystem import AbstractActuator, AbstractRotation
from jaxentry.sim.watch import Instant, Watch
from jaxentry.vehicle.heating import is_radiant

# The maximum number of substeps in one step, without and with a tolerance or a rigid body. A canopy
# that descends at 1 m/s needs about 100 as it opens, and a tight tolerance needs some tens at each
# node of a table. Unused substeps have a cost only when the flight is differentiated.
_MAX_SUBSTEPS, _MAX_ADAPTIVE_SUBSTEPS = 256, 4096


class Substep(NamedTuple):
    """Where a flight is within its step, in seconds."""

    elapsed: Scalar
    size: Scalar  # Of the latest substep, before any event cut it short.
    next_size: Scalar  # What the error controller proposes for the next one.
    too_many: Flag  # Whether the substeps ran out before the step was over.


class Motion(NamedTuple):
    """The true flight between steps.

    Once the flight has ended or failed, `state` stays at the start of its last substep, so that the
    stop can be located inside that substep afterwards.
    """

    steps: Count
    state: State
    slew: Slew
    peaks: PeakFinder
    ended: Flag
    valid: Flag  # False if the integration has failed.
    substep: Substep | None
    remainder: State | None  # What rounding has left out of a float32 state.

    @staticmethod
    def start(
        scenario: Setup, state: State, attitude: Attitude, remainder: State | None
    ) -> "Motion":
        zero, simulation = jnp.zeros_like(state.heat_load), scenario.simulation
        whole, no = zero + simulation.step, jnp.array(False)
        divided = any(isinstance(part, AbstractActuator) for part in scenario.subsystems())
        divided |= simulation.tolerance is not None
        substep = Substep(elapsed=zero, size=whole, next_size=whole, too_many=no)
        return Motion(
            steps=jnp.int32(0),
            state=state,
            slew=Slew(start=attitude, end=attitude, bank_acceleration=zero),
            peaks=PeakFinder.start(zero, is_radiant(scenario.vehicle.heating)),
            ended=no,
            valid=~no,
            substep=substep if divided else None,
            remainder=remainder,
        )

    @property
    def flying(self) -> Flag:
        return self.valid & ~self.ended


class _Moved(NamedTuple):
    """What a substep changes."""

    state: State
    remainder: State | None
    ended: Flag
    valid: Flag
    substep: Substep | None
    peaks: Peaks
    abrupt: Flag  # Whether an event or a subsystem has cut any substep short.


class Stepper(NamedTuple):
    """The values that are fixed during step number `steps`, and the methods that fly that step.

    In every method, `elapsed` is the time since the start of the step, in seconds.
    """

    scenario: Setup
    truth: Truth
    steps: Count
    slew: Slew

    def time(self, elapsed: ScalarLike) -> Scalar:
        step = self.scenario.simulation.step
        return (self.steps.astype(self.truth.planet.mu.dtype) + elapsed / step) * step

    def attitude(self, elapsed: ScalarLike) -> Attitude:
        step = self.scenario.simulation.step
        return self.slew.at(elapsed / step, step)

    def integrate(
        self, start: State, elapsed: ScalarLike, size: ScalarLike, remainder: State | None
    ) -> Step[State]:
        """Take one solver step of `size` seconds. In the discrete state, only the clock moves."""

        def with_discrete(state: State, time: ScalarLike) -> State:
            if start.discrete is None:
                return state
            return state._replace(discrete=start.discrete._replace(time=self.time(elapsed + time)))

        def rates(time: Scalar, state: State) -> State:
            return self.truth.rates(*self._instant(with_discrete(state, time), elapsed + time))

        simulation = self.scenario.simulation
        step = take_step(
            rates,
            start._replace(discrete=None),
            size,
            simulation.solver,
            tolerance=simulation.tolerance,
            remainder=remainder,
        )
        return step._replace(
            end=with_discrete(step.end, size), at=lambda x: with_discrete(step.at(x), x * size)
        )

    def through(self, motion: Motion, conditions: Conditions) -> Motion:
        """Fly to the end of the step, or of the flight; `conditions` are those at its start."""
        step, peaks = self.scenario.simulation.step, motion.peaks.after(conditions)
        start = _Moved(
            state=motion.state,
            remainder=motion.remainder,
            ended=motion.ended,
            valid=motion.valid,
            substep=motion.substep,
            peaks=peaks.peaks,
            abrupt=jnp.array(False),
        )

        def unfinished(moved: _Moved) -> Flag:
            assert moved.substep is not None
            return moved.valid & ~moved.ended & (moved.substep.elapsed < step)

        adaptive = self.scenario.simulation.tolerance is not None
        adaptive |= bool(self.truth.having(AbstractRotation))
        max_substeps = _MAX_ADAPTIVE_SUBSTEPS if adaptive else _MAX_SUBSTEPS
        end = (
            self._substep(start, conditions)
            if start.substep is None
            else bounded.while_loop(unfinished, self._substep, start, max_substeps)
        )
        valid, substep = end.valid, end.substep
        if substep is not None:
            too_many = unfinished(end)
            valid &= ~too_many
            elapsed = jnp.where(valid & ~end.ended, 0, substep.elapsed)
            substep = substep._replace(elapsed=elapsed, too_many=too_many)
            peaks = peaks._replace(peaks=end.peaks).restarted_if(end.abrupt)
        return Motion(
            steps=self.steps + (valid & ~end.ended),
            state=end.state,
            slew=self.slew,
            peaks=peaks,
            ended=end.ended,
            valid=valid,
            substep=substep,
            remainder=end.remainder,
        )

    def _substep(self, moved: _Moved, conditions: Conditions | None = None) -> _Moved:
        watch, substep = Watch(self.scenario, self.truth), moved.substep
        step, elapsed = self.scenario.simulation.step, 0.0 if substep is None else substep.elapsed
        conditions = conditions or self._instant(moved.state, elapsed)[1]
        start = watch.controlled(watch.updated(moved.state, conditions), conditions)

        left = step - elapsed
        size, abrupt = self._size(start, conditions, left, substep)
        path = self.integrate(start, elapsed, size, moved.remainder)
        flown, end, peaks = size, path.end, moved.peaks.including(Peaks.of(conditions))
        remainder = path.remainder
        accepted = jnp.array(True) if path.accepted is None else path.accepted
        if start.discrete is not None:
            cut = watch.until_event(
                (start, conditions),
                self._instant(end, elapsed + size),
                lambda x: self._instant(path.at(x), elapsed + x * size),
                accepted & moved.valid & ~moved.ended,
            )
            flown, end = cut.fraction * size, cut.state
            remainder = jax.tree.map(lambda x: jnp.where(cut.at_event, 0, x), remainder)
            peaks, abrupt = peaks.including(cut.peaks), abrupt | cut.at_event

        valid = is_finite(end, conditions)
        if path.accepted is None:  # With a tolerance, error control keeps the step stable.
            valid &= is_stable(conditions, size)
        ends = (self.time(elapsed), start), (self.time(elapsed + flown), end)
        ended = ends_between(self.truth, self.scenario.stop, *ends, conditions.flow.density > 0)
        goes_on = valid & ~ended
        state, remainder = safe.select(goes_on, (end, remainder), (start, moved.remainder))
        if substep is None:
            return moved._replace(state=state, remainder=remainder, ended=ended, valid=valid)

        # Rounding must not leave a sliver of the step unflown.
        reached = jnp.where(flown < left, elapsed + flown, step)
        following = _Moved(
            state=state,
            remainder=remainder,
            ended=ended,
            valid=valid,
            substep=substep._replace(elapsed=jnp.where(goes_on, reached, elapsed), size=size),
            peaks=peaks,
            abrupt=moved.abrupt | abrupt,
        )
        if path.next_size is None:
            return following
        following = safe.select(accepted, following, moved)
        # After an accepted substep the proposed size never shrinks, because that substep may have
        # been cut short for a reason other than its error.
        next_size = jnp.maximum(path.next_size, jnp.where(accepted, substep.next_size, 0))
        assert following.substep is not None
        return following._replace(substep=following.substep._replace(next_size=next_size))

    def _size(
        self, state: State, conditions: Conditions, left: ScalarLike, substep: Substep | None
    ) -> tuple[ScalarLike, Flag]:
        """The size of the next substep to try (s), and whether a subsystem has shortened it."""
        size, shortened = left, jnp.array(False)
        for actuator, view in self.truth.views(state, AbstractActuator):
            longest = actuator.max_step(view, conditions)
            if longest is not None:
                shortened |= longest < size
                size = jnp.where(longest < size, longest, size)
        if substep is not None and self.scenario.simulation.tolerance is not None:
            size = jnp.where(substep.next_size < size, substep.next_size, size)
        return size, shortened

    def _instant(self, state: State, elapsed: ScalarLike) -> Instant:
        return state, self.truth.conditions(state, self.attitude(elapsed))
