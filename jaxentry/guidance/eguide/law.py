"""EGuide in flight: plan at entry, track the heat rate, plan once more, and follow that plan."""

from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import pydantic
from equinox.internal import unvmap_any

from jaxentry.guidance.context import Context
from jaxentry.guidance.eguide.correctors import CORRECTOR
from jaxentry.guidance.eguide.follower import Follower, Reference
from jaxentry.guidance.eguide.heat import HeatTracker
from jaxentry.guidance.eguide.planner import FIRST_GUESS, Box, Planner, Settings
from jaxentry.guidance.eguide.simulation import heading_error, signed_range
from jaxentry.guidance.parts.predictors.glide import Glide, tabulate
from jaxentry.inputs.declared import key
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    BankMagnitude,
    Section,
    Speed,
)
from jaxentry.numerics import loops, safe
from jaxentry.numerics.roots.shooting import AbstractShooting
from jaxentry.numerics.switch import Switch, watch_all
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Column, Count, Flag, Scalar
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard

# By default, an entry above this speed (m/s) counts as orbital, and begins by tracking the heat
# rate. The value lies between the speeds of the paper's suborbital and orbital missions.
_ORBITAL_SPEED = 6000.0


class Memory(NamedTuple):
    side: Scalar  # The sign of the bank.
    heat_rate: Scalar  # The reference to track, W/m².
    switch_time: Scalar  # When heat-rate tracking ends, s.
    unknowns: Column  # The linear bank law's two parameters; see `SLOPE_TIME`.
    reference: Reference
    following: Flag
    worst_error: Scalar  # The latest plan's larger terminal error, in half-widths of the box.
    switches: tuple[Switch, ...] = (Switch(),) * 2  # The end of tracking, and a reversal.


class _Tracking(Section):
    heat_tracking: pydantic.StrictBool | None = None
    """Whether the flight begins by tracking a constant heat rate; if omitted, only an entry at
    orbital speed does."""


class EGuide(AbstractGuidance):
    """Plans a whole trajectory at entry, and then follows it with feedback.

    The method is from Zimmerman, Dukeman and Hanson, "Automated Method to Compute Orbital Reentry
    Trajectories with Heating Constraints". Phase 0 tracks a constant heat rate, and phase 1 follows
    the plan. The `evaluations` of a flight count the planner's Newton iterations.
    """

    corrector: AbstractShooting = key(CORRECTOR, "differences")
    """The shooting method that solves for the planned initial bank and its slope in time."""
    tracker: HeatTracker | None = key(HeatTracker, {})
    """The feedback that holds a constant heat rate in the first phase of an orbital entry."""
    box: Box = key(Box, {})
    """The terminal box: the range, altitude and heading at which the flight should end."""
    planner: Settings = key(Settings, {})
    """The settings of the planner's simulation and of its search for the reference heat rate."""
    follower: Follower = key(Follower, {})
    """The weights of the linear-quadratic regulator that follows the plan."""
    corridor_speed: Column = key(list[Speed], ["3000 ft/s", "6000 ft/s"])
    """The speeds at which `corridor_width` is given; the width is linear between them."""
    corridor_width: Column = key(list[BankMagnitude], ["8 deg", "10 deg"])
    """The peak heading error that bank reversals allow in flight, at each `corridor_speed`."""
    glide: Glide | None = None

    needs_target: ClassVar[bool] = True
    parallel_keys: ClassVar = "corridor_speed", "corridor_width"
    other_keys: ClassVar = _Tracking

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        tracking = keys.heat_tracking
        if tracking is None:
            tracking = context.entry.speed > _ORBITAL_SPEED
        if tracking and context.limits.heat_rate is None:
            raise InputError(
                "limits.heat_rate: missing; it bounds the heat rate that EGuide tracks, "
                "so give it, or set guidance.heat_tracking = false"
            )
        return {} if tracking else {"tracker": None}

    @property
    def standoff(self) -> Scalar:
        """How far short of the target the flight is meant to end, m."""
        return self.box.range

    def prepare(self, onboard: Onboard) -> Self:
        glide = tabulate(onboard, (), 0.0)
        return eqx.tree_at(lambda law: law.glide, self, glide, is_leaf=lambda x: x is None)

    def assembled_planner(self) -> Planner:
        return Planner(self.corrector, self.tracker, self.box, self.planner)

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        zero, side = jnp.zeros_like(navigation.time), -safe.sign(onboard.heading_error(navigation))
        guess = jnp.array(FIRST_GUESS, zero.dtype)
        return Memory(side, zero, zero, guess, Reference.blank(zero), jnp.array(False), zero)

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        # A plan is due at entry, and again at the switch time. Both go through this one call, so
        # that the planner is compiled once. A batch skips it unless one of its flights is due.
        overdue, tracked = navigation.time - memory.switch_time, ~memory.following
        due = tracked & (overdue >= 0)
        with jax.named_scope(loops.RENDEZVOUS):
            memory, iterations = jax.lax.cond(
                unvmap_any(due),
                lambda: self._plan(memory, onboard, navigation, due),
                lambda: (memory, jnp.int32(0)),
            )
        cos_bank, alpha = self.follower.command(memory.reference, onboard, navigation)
        if self.tracker is not None:
            tracking = self._track(memory, onboard, navigation)
            cos_bank, alpha = safe.select(memory.following, (cos_bank, alpha), tracking)
        magnitude = safe.arccos(jnp.maximum(cos_bank, jnp.cos(self.planner.max_bank)))
        beyond = self._beyond_the_corridor(memory.side, magnitude, onboard, navigation)
        side = jnp.where(beyond > 0, -memory.side, memory.side)
        watched = (overdue, tracked & (navigation.time > 0)), (beyond, True)
        delays, switches = watch_all(memory.switches, watched, navigation.time)
        command = Command(
            side * magnitude,
            alpha=alpha,
            phase=memory.following.astype(jnp.int32),
            evaluations=iterations,
            converged=~due | (memory.worst_error <= self.corrector.tolerance),
            planned=memory.worst_error <= 1,
            delay=sum(delays),
        )
        return command, memory._replace(side=side, switches=switches)

    def _plan(
        self, memory: Memory, onboard: Onboard, navigation: Navigation, due: Flag
    ) -> tuple[Memory, Count]:
        assert self.glide is not None
        planner, first = self.assembled_planner(), navigation.time == 0
        simulation = planner.simulation(onboard, self.glide)
        start = simulation.start(navigation.position, navigation.velocity, memory.side)
        start = start._replace(flying=due)
        solution = planner.solve(
            simulation, start, memory.unknowns, onboard.limits.heat_rate, first
        )
        unknowns = solution.shot.unknowns
        path = simulation.record(start, planner.linear_law(start.time, unknowns))
        planned = Memory(
            side=memory.side,
            heat_rate=solution.heat_rate,
            switch_time=solution.switch_time,
            unknowns=unknowns,
            reference=self.follower.design(onboard, simulation, path),
            following=solution.switch_time == 0,
            worst_error=solution.shot.worst,
            switches=memory.switches,
        )
        return safe.select(due, planned, memory), solution.iterations

    def _track(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Scalar, Scalar]:
        """Heat-rate tracking on the sensed forces, with the density that the drag implies."""
        assert self.glide is not None and self.tracker is not None
        model = self.glide.corrected().near(navigation.altitude, navigation.speed)
        lift, drag = (force / navigation.speed**2 for force in navigation.lift_and_drag())
        flow = model.flow._replace(density=model.flow.density * drag / model.drag)
        sensed = model._replace(lift=lift, drag=drag, flow=flow)
        motion = navigation.position, navigation.velocity
        cos_bank = self.tracker.cos_bank(
            onboard.planet, self.glide.heating, motion, sensed, memory.heat_rate
        )
        return cos_bank, flow.alpha

    def _beyond_the_corridor(
        self, side: Scalar, magnitude: Scalar, onboard: Onboard, navigation: Navigation
    ) -> Scalar:
        """How far beyond the corridor the heading error would peak, if the bank reversed now."""
        place = navigation.position, navigation.velocity, onboard.aim_point()
        error = side * heading_error(*place)
        limits = onboard.vehicle.bank_limits
        if limits is not None:
            # The error goes on growing until the wings are level, halfway through the roll. Over
            # that half, the vehicle turns at about 2/3 of its present rate (hence 1/3), and the
            # bearing of the target moves at its full rate (hence 1/2).
            lift, _ = navigation.lift_and_drag()
            turn_rate = lift * jnp.sin(magnitude) / navigation.speed
            sweep_rate = error * safe.divide(navigation.speed, signed_range(*place))
            roll = limits.roll_time(2 * magnitude, 0 * magnitude, limits.surface_acceleration)
            error += (turn_rate / 3 + sweep_rate / 2) * roll
        width = locate(self.corridor_speed, navigation.speed).read(self.corridor_width)
        return error - width
