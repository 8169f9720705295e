"""A drag profile that is piecewise linear in energy: the next step that McNabb proposes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxentry.guidance.drag.corridor import altitude_for
from jaxentry.guidance.drag.profile import AbstractProfile, Setting
from jaxentry.guidance.drag.ranges import linear_range
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Fraction,
    NonNegative,
)
from jaxentry.numerics import safe
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.sim.interface import Navigation

# The profile's nodes, and the iterations of Adam that fit them. Both are empirical.
_NODES, _FIT_STEPS = 24, 300
# The empirical penalty weight on the squared relative error in range, against log heat load.
_RANGE_WEIGHT = 100.0


class Nodes(NamedTuple):
    """The profile's nodes, in ascending energy: from the end point back to the entry."""

    energy: Column
    drag: Column
    min_drag: Column  # The corridor within which range updates keep the profile.
    max_drag: Column


class EnergyProfile(AbstractProfile[Nodes]):
    """A drag profile that is piecewise linear in energy, and fitted for the min heat load.

    At entry, gradient descent fits the profile inside the drag corridor, with the range to the
    target. In flight, the whole remaining profile is scaled to match the range to go, so it has no
    phases.
    """

    design_margin: Scalar = key(Fraction, "25 %")
    """The fraction by which the profile that is fitted at entry stays inside each side of the drag
    corridor."""
    smoothing: Scalar = key(NonNegative, 1.0)
    """The penalty weight on curvature of the drag profile, which makes the bank jump, relative to
    heat load."""

    def init(self, setting: Setting, navigation: Navigation, to_go: Scalar) -> Nodes:
        glide = setting.glide
        speeds = jnp.linspace(glide.end_speed, navigation.speed, _NODES)
        bounds = jax.vmap(setting.corridor.bounds, (0, None))
        min_drag, max_drag = bounds(speeds, self.design_margin)
        # An empirical cap, which matters where the path limits are loose or absent.
        max_drag = jnp.minimum(max_drag, 3 * jnp.max(min_drag))
        typical = jnp.sqrt(min_drag * max_drag).at[0].set(setting.final_drag)
        altitudes = jax.vmap(lambda *node: altitude_for(glide, *node))(speeds, typical)
        energy = setting.energy(speeds, altitudes).at[0].set(setting.final_energy)
        flows = jax.vmap(glide.corrected().near)(altitudes, speeds).flow
        # The vehicle first coasts down to the profile, and loses almost no energy as it does. That
        # distance is taken off the range to go, with a slope of at least 0.01 and up to half the
        # range.
        descent = jnp.maximum(-jnp.tan(navigation.flight_path_angle), 0.01)
        to_go -= jnp.clip((navigation.altitude - altitudes[-1]) / descent, 0, to_go / 2)

        # A sigmoid maps each unknown into the corridor, so the fit needs no constraints.
        def drags(logits: Column) -> Column:
            inside = min_drag * (max_drag / min_drag) ** jax.nn.sigmoid(logits)
            return inside.at[0].set(setting.final_drag)

        def cost(logits: Column) -> Scalar:
            drag = drags(logits)
            flown = flows._replace(density=flows.density * drag / typical)
            rates = jax.vmap(glide.heating.rate)(flown)
            heat_load = jnp.trapezoid(rates / (drag * speeds), energy)
            reach = jnp.sum(linear_range(jnp.diff(energy), drag[1:], drag[:-1]))
            roughness = jnp.sum(jnp.diff(jnp.log(drag), 2) ** 2)
            return (
                jnp.log(heat_load)
                + _RANGE_WEIGHT * jnp.log(reach / to_go) ** 2
                + self.smoothing * roughness
            )

        # The optimiser's settings are empirical.
        adam = optax.adam(optax.cosine_decay_schedule(0.2, _FIT_STEPS), b2=0.99, eps_root=safe.TINY)

        def descend(carry: tuple[Any, Any], _: None) -> tuple[Any, None]:
            logits, state = carry
            step, state = adam.update(jax.grad(cost)(logits), state)
            return (logits + step, state), None

        middle = jnp.zeros_like(speeds)
        (logits, _), _ = jax.lax.scan(descend, (middle, adam.init(middle)), length=_FIT_STEPS)
        kept = bounds(speeds, setting.margin)
        return Nodes(energy, drags(logits), *(side.at[0].set(setting.final_drag) for side in kept))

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
        def scaled(fraction: Scalar) -> Nodes:
            return shape._replace(drag=shape.drag.at[1:].multiply(1 + fraction))

        zero = jnp.zeros_like(speed)
        reach, slope = jax.jvp(
            lambda x: self.range(scaled(x), setting, speed, energy), (zero,), (zero + 1,)
        )
        max_change = setting.update_rate * setting.onboard.period
        max_fraction = max_change / self.drag(shape, setting, speed, energy)
        fraction = jnp.clip(safe.divide(to_go - reach, slope), -max_fraction, max_fraction)
        # Above the highest node the vehicle is still coasting, which the fit has allowed for.
        # Within 20% of the stop speed (an empirical choice), too little range remains to correct.
        steerable = (energy < shape.energy[-1]) & (speed > 1.2 * setting.glide.end_speed)
        drag = scaled(jnp.where(steerable, fraction, 0)).drag
        return shape._replace(drag=jnp.clip(drag, shape.min_drag, shape.max_drag))
