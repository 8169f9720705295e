"""A drag profile piecewise linear in energy, fitted for least heat load: the thesis's next step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxentry.flight.interface import Navigation
from jaxentry.guidance.drag.corridor import altitude_for
from jaxentry.guidance.drag.profile import AbstractProfile, Setting
from jaxentry.guidance.drag.ranges import linear_range
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    NonNegative,
    Share,
)
from jaxentry.numerics import safe
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Column, Scalar

_NODES, _FIT_STEPS = 24, 300
_RANGE_WEIGHT = 100.0


class Nodes(NamedTuple):
    """From the end point up to the entry."""

    energy: Column
    drag: Column
    least: Column  # The corridor, as kept in flight.
    most: Column


class EnergyProfile(AbstractProfile):
    """Fitted at entry by gradient, `design_margin` (a share) inside the corridor.

    `smoothing` weighs bends in the drag against heat load; bends are what make the bank jump. In
    flight the whole remaining profile is scaled to match the range, so it has no phases.
    """

    design_margin: Scalar = key(Share, "25 %")
    smoothing: Scalar = key(NonNegative, 1.0)

    def init(self, setting: Setting, navigation: Navigation, to_go: Scalar) -> Nodes:
        glide, speeds = (
            setting.glide,
            jnp.linspace(setting.glide.end_speed, navigation.speed, _NODES),
        )
        least, most = jax.vmap(setting.corridor.bounds, (0, None))(speeds, self.design_margin)
        most = jnp.minimum(most, 3 * jnp.max(least))
        typical = jnp.sqrt(least * most).at[0].set(setting.final_drag)
        altitudes = jax.vmap(lambda *node: altitude_for(glide, *node))(speeds, typical)
        energy = setting.energy(speeds, altitudes).at[0].set(setting.final_energy)
        flows = jax.vmap(glide.corrected().near)(altitudes, speeds).flow
        # The vehicle first coasts down to the profile, losing next to no energy.
        descent = jnp.maximum(-jnp.tan(navigation.flight_path_angle), 0.01)
        to_go -= jnp.clip((navigation.altitude - altitudes[-1]) / descent, 0, to_go / 2)

        def drags(places: Column) -> Column:
            return (least * (most / least) ** jax.nn.sigmoid(places)).at[0].set(setting.final_drag)

        def cost(places: Column) -> Scalar:
            drag = drags(places)
            rates = jax.vmap(glide.heating.rate)(
                flows._replace(density=flows.density * drag / typical)
            )
            heat_load = jnp.trapezoid(rates / (drag * speeds), energy)
            reach = jnp.sum(linear_range(jnp.diff(energy), drag[1:], drag[:-1]))
            bends = jnp.sum(jnp.diff(jnp.log(drag), 2) ** 2)
            return (
                jnp.log(heat_load)
                + _RANGE_WEIGHT * jnp.log(reach / to_go) ** 2
                + self.smoothing * bends
            )

        adam = optax.adam(optax.cosine_decay_schedule(0.2, _FIT_STEPS), b2=0.99, eps_root=safe.TINY)

        def descend(carry: tuple[Any, Any], _: None) -> tuple[Any, None]:
            places, state = carry
            step, state = adam.update(jax.grad(cost)(places), state)
            return (places + step, state), None

        middle = jnp.zeros_like(speeds)
        (places, _), _ = jax.lax.scan(descend, (middle, adam.init(middle)), length=_FIT_STEPS)
        kept = jax.vmap(setting.corridor.bounds, (0, None))(speeds, setting.margin)
        return Nodes(energy, drags(places), *(side.at[0].set(setting.final_drag) for side in kept))

    def drag(self, shape: Nodes, setting: Setting, speed: Scalar, energy: Scalar) -> Scalar:
        return locate(shape.energy, energy).read(shape.drag)

    def range(self, shape: Nodes, setting: Setting, speed: Scalar, energy: Scalar) -> Scalar:
        ahead = shape.energy < energy
        energies = jnp.where(ahead, shape.energy, energy)
        drags = jnp.where(ahead, shape.drag, self.drag(shape, setting, speed, energy))
        return jnp.sum(linear_range(jnp.diff(energies), drags[1:], drags[:-1]))

    def update(
        self, shape: Nodes, setting: Setting, speed: Scalar, energy: Scalar, to_go: Scalar
    ) -> Nodes:
        def scaled(share: Scalar) -> Nodes:
            return shape._replace(drag=shape.drag.at[1:].multiply(1 + share))

        zero = jnp.zeros_like(speed)
        reach, slope = jax.jvp(
            lambda x: self.range(scaled(x), setting, speed, energy), (zero,), (zero + 1,)
        )
        most = (
            setting.update_rate * setting.onboard.period / self.drag(shape, setting, speed, energy)
        )
        share = jnp.clip(safe.divide(to_go - reach, slope), -most, most)
        # Above the first node the vehicle is still coasting, which the fit has allowed for.
        steerable = (energy < shape.energy[-1]) & (speed > 1.2 * setting.glide.end_speed)
        drag = scaled(jnp.where(steerable, share, 0)).drag
        return shape._replace(drag=jnp.clip(drag, shape.least, shape.most))
