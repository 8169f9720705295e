"""Smith and Rea, "Lunar Entry Downmode Options for Orion"."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.orbit import inertial_velocity
from jaxentry.flight.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.relief import LoadRelief
from jaxentry.inputs.declared import key
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import BankMagnitude, array
from jaxentry.numerics import safe
from jaxentry.numerics.types import Flag, Scalar


def time_to_lift_down(bank: Scalar, rate: Scalar, spin: Scalar, acceleration: Scalar) -> Scalar:
    """The seconds until the vehicle is lift-down and already turning at the signed rate `spin`."""
    spin_up = jnp.abs(spin - rate) / acceleration
    reached = bank + (rate + spin) / 2 * spin_up
    return spin_up + (safe.sign(spin) * (math.pi - reached)) % math.tau / jnp.abs(spin)


class Spin(AbstractGuidance):
    """A ballistic spin at `rate` (rad/s), positive clockwise as seen from behind.

    If `smart`, it turns whichever way is sooner lift-down at that rate: Smart Ballistic.
    """

    rate: Scalar = key("rad/s", "15 deg/s")
    smart: Scalar = eqx.field(kw_only=True)  # 0 or 1; a leaf, so that both share a program.

    ignores_miss: ClassVar[bool] = True

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        limits = context.vehicle.bank_limits
        if keys.rate == 0 or (limits and abs(keys.rate) > limits.rate * (1 + 1e-9)):
            raise InputError(
                f"guidance.rate (or abort.guidance.rate): "
                f"cannot spin at {math.degrees(keys.rate):g} deg/s; "
                "give a rate other than zero, within vehicle.bank_limits.rate"
            )
        return {"smart": array(keys.law == "smart-spin")}

    def init(self, onboard: Onboard, navigation: Navigation) -> Scalar:
        state, authority = (navigation.bank, navigation.bank_rate), _authority(onboard, navigation)
        one, other = (
            time_to_lift_down(*state, way * jnp.abs(self.rate), authority) for way in (1, -1)
        )
        return safe.sign(jnp.where(self.smart > 0, other - one, self.rate))

    def step(
        self, memory: Scalar, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Scalar]:
        spin = memory * jnp.abs(self.rate)
        # Aim where the spin-up will leave the vehicle, so that it has no angle to make up.
        gap = spin - navigation.bank_rate
        bank = navigation.bank - gap * jnp.abs(gap) / (2 * _authority(onboard, navigation))
        return Command(bank, bank_rate=spin), memory


def _authority(onboard: Onboard, navigation: Navigation) -> Scalar:
    if (limits := onboard.vehicle.bank_limits) is None:
        return jnp.full_like(navigation.time, 1e6)
    density = onboard.atmosphere.mean_air(navigation.altitude).density
    return limits.acceleration(0.5 * density * navigation.speed**2)


def critical_angle(energy_ratio: Scalar, range_angle: Scalar) -> tuple[Scalar, Flag]:
    """The flight-path angle of the low vacuum arc over `range_angle` (Eq. 4), and if there is one.

    `energy_ratio` is Q of Eq. 3.
    """
    sine = (2 - energy_ratio) / energy_ratio * jnp.sin(range_angle / 2)
    return (math.pi / 2 - safe.arccos(sine) - range_angle / 2) / 2, sine <= 1


class Clutch(AbstractGuidance):
    """Lift-down (phase 0) until a vacuum arc would fall short of the target (Eq. 5).

    It then flies `captured_bank` (rad; phase 1). Either command passes through the load `relief`.
    """

    relief: LoadRelief = key(LoadRelief, {})
    captured_bank: Scalar = key(BankMagnitude, "90 deg")

    needs_target: ClassVar[bool] = True
    ignores_miss: ClassVar[bool] = True

    def init(self, onboard: Onboard, navigation: Navigation) -> Scalar:
        return safe.sign(navigation.bank)

    def step(
        self, memory: Scalar, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Scalar]:
        planet, position = onboard.planet, navigation.position
        inertial = inertial_velocity(planet, position, navigation.velocity)
        angle = math.pi / 2 - safe.arccos(inertial.unit().dot(position.unit()))
        to_go = onboard.course(navigation).downrange(onboard.aim_point())
        critical, in_reach = critical_angle(
            inertial.dot(inertial) * position.norm() / planet.mu, to_go
        )
        captured = ~in_reach | (angle <= critical)
        cos_bank = jnp.where(captured, jnp.cos(self.captured_bank), -1.0)
        bank = safe.arccos(
            self.relief.relieved(cos_bank, navigation, onboard.limits.on_whole_load().load)
        )
        return Command(memory * bank, phase=captured.astype(jnp.int32)), memory
