"""Follow a reference drag profile whose range is kept equal to the range to go."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.guidance.context import Context
from jaxentry.guidance.drag.control import Gains, follow
from jaxentry.guidance.drag.corridor import Corridor
from jaxentry.guidance.drag.energy_profile import EnergyProfile, Nodes
from jaxentry.guidance.drag.profile import AbstractProfile, Segments, Setting, ThreeSegments
from jaxentry.guidance.parts.predictors.glide import Glide, tabulate
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.declared import key
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    BankMagnitude,
    Fraction,
    Length,
    Speed,
)
from jaxentry.numerics import safe
from jaxentry.numerics.switch import Switch
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Column, Flag, Scalar
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard

_PROFILE = Choice("model", {"three-segment": ThreeSegments, "energy": EnergyProfile})


class Memory(NamedTuple):
    shape: Segments | Nodes  # The profile's present parameters.
    side: Scalar  # The sign of the bank.
    reversed: Flag  # Whether there has been a reversal yet.
    alpha_change: Scalar  # The filtered departure from the scheduled angle of attack, rad.
    reversal: Switch = Switch()


class DeadBand(eqx.Module):
    """Reverses the bank whenever the heading error leaves a dead band that depends on speed.

    The defaults are the Shuttle's.
    """

    speed: Column = key(list[Speed], ["3000 ft/s", "4000 ft/s"])
    """The speeds at which the dead band's width is given; the width is linear between them."""
    width: Column = key(list[BankMagnitude], ["10 deg", "17.5 deg"])
    """The heading error, to either side, that triggers a bank reversal at each speed."""
    first_width: Scalar = key(BankMagnitude, "10.5 deg")
    """The max heading error that is allowed before the first bank reversal."""

    parallel_keys: ClassVar = "speed", "width"


class DragGuidance(AbstractGuidance):
    """Shuttle-style guidance, which follows a reference profile of drag.

    In each cycle, the profile is adjusted so that its range equals the range to go. The method is
    from McNabb, "Investigation of Atmospheric Reentry for the Space Maneuver Vehicle". The law also
    commands the angle of attack, unless the vehicle trims itself.
    """

    profile: AbstractProfile = key(_PROFILE, "three-segment")
    """The shape of the reference drag profile."""
    gains: Gains = key(Gains, {})
    """The feedback gains that hold the drag on its reference."""
    dead_band: DeadBand = key(DeadBand, {})
    """The heading errors that trigger a bank reversal."""
    final_altitude: Scalar = key(Length, "29.4 km")
    """The altitude at which the drag profile ends, at the stop speed."""
    margin: Scalar = key(Fraction, "10 %")
    """The fraction by which range updates keep the reference drag inside each side of the drag
    corridor."""
    update_rate: Scalar = key("m/s^3", "0.1 m/s^3", least=0)
    """The max rate at which range updates may change the reference drag."""
    cd_rate_share: Scalar = key("1", 0.0, least=0, most=1)
    """The fraction of CD's variation with speed that the reference climb rate and L/D allow for;
    McNabb's thesis allows for none."""
    most_bank: Scalar = key(BankMagnitude, "90 deg")
    """The max bank magnitude that the law commands."""
    tables: tuple[Glide, Corridor] | None = None

    needs_target: ClassVar[bool] = True

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        if context.stop.speed is None:
            raise InputError("stop.speed: missing; a drag profile ends at a speed, so add it")
        if getattr(keys.profile, "transition_speed", math.inf) <= context.stop.speed:
            raise InputError(
                "guidance.profile.transition_speed: must be above stop.speed; raise it"
            )
        return {}

    def prepare(self, onboard: Onboard) -> Self:
        glide = tabulate(onboard, (), 0.0)
        tables = glide, Corridor.of(onboard, glide)
        return eqx.tree_at(lambda law: law.tables, self, tables, is_leaf=lambda x: x is None)

    def setting(self, onboard: Onboard) -> Setting:
        assert self.tables is not None
        glide, corridor = self.tables
        drag = glide.corrected().near(self.final_altitude, glide.end_speed).forces().drag
        energy = glide.end_speed**2 / 2 + onboard.planet.potential(self.final_altitude)
        return Setting(onboard, glide, corridor, drag, energy, self.margin, self.update_rate)

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        shape = self.profile.init(self.setting(onboard), navigation, _to_go(onboard, navigation))
        side = -safe.sign(onboard.heading_error(navigation))
        return Memory(shape, side, jnp.array(False), jnp.zeros_like(side))

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        setting, speed, altitude = self.setting(onboard), navigation.speed, navigation.altitude
        glide, energy = setting.glide.corrected(), setting.energy(speed, altitude)
        to_go = _to_go(onboard, navigation)
        shape = self.profile.update(memory.shape, setting, speed, energy, to_go)

        local, radius = glide.near(altitude, speed), navigation.position.norm()
        falling = onboard.planet.free_fall(navigation.position, navigation.velocity)
        # CD as a function of speed, relative to its present value, to first order.
        _, cd_slope = jax.jvp(
            lambda v: glide.near(altitude, v).drag / local.drag, (speed,), (jnp.ones_like(speed),)
        )
        cd_slope *= self.cd_rate_share
        reference = follow(
            lambda speed, energy: self.profile.drag(shape, setting, speed, energy),
            lambda v: jnp.exp(cd_slope * (v - speed)),
            speed,
            energy,
            -1 / local.density_gradient,
            onboard.planet.gravity_at(radius),
            weight=-(falling.dot(navigation.position) + speed**2) / radius,
        )
        lift, drag = navigation.lift_and_drag()
        climb_rate = speed * jnp.sin(navigation.flight_path_angle)
        wanted = self.gains.lift_to_drag(reference, drag, climb_rate, speed)
        magnitude = safe.arccos(safe.divide(wanted * drag, lift))
        alpha, change = None, memory.alpha_change
        if onboard.vehicle.aero.varies_with_alpha and not onboard.vehicle.trims_itself:
            cd = 2 * local.drag / (local.flow.density * setting.glide.area_per_mass)
            filter_gain = onboard.period / (onboard.period + self.gains.alpha_lag)
            change += filter_gain * (self.gains.alpha_change(reference, drag, cd, speed) - change)
            magnitude, alpha = magnitude + self.gains.bank_bias(change), local.flow.alpha + change

        beyond = self._beyond_the_band(memory, onboard, navigation)
        delay, reversal = memory.reversal.watch(beyond, navigation.time)
        side = jnp.where(beyond > 0, -memory.side, memory.side)
        bank = side * jnp.clip(magnitude, 0, self.most_bank)
        command = Command(bank, alpha=alpha, phase=self.profile.phase(speed), delay=delay)
        return command, Memory(shape, side, memory.reversed | (beyond > 0), change, reversal)

    def _beyond_the_band(self, memory: Memory, onboard: Onboard, navigation: Navigation) -> Scalar:
        """How far the heading error is beyond the dead band, on the side of the bank."""
        band = self.dead_band
        width = locate(band.speed, navigation.speed).read(band.width)
        width = jnp.where(memory.reversed, width, jnp.minimum(width, band.first_width))
        return memory.side * onboard.heading_error(navigation) - width


def _to_go(onboard: Onboard, navigation: Navigation) -> Scalar:
    """The range to the target, m (Eqs. 50 and 51)."""
    aim = onboard.aim_point()
    return onboard.course(navigation).downrange(aim) * aim.norm()
