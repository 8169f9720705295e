"""The interface of a reference drag profile, and McNabb's three-segment one (Eqs. 44 to 61)."""

import abc
from typing import Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp

from jaxentry.guidance.drag.corridor import Corridor, altitude_for
from jaxentry.guidance.drag.ranges import linear_range, quadratic_range
from jaxentry.guidance.parts.predictors.glide import Glide
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    KeyProblem,
    Speed,
)
from jaxentry.numerics import safe
from jaxentry.numerics.types import Count, Scalar
from jaxentry.sim.interface import Navigation, Onboard

Shape = TypeVar("Shape")


class Setting(NamedTuple):
    """The models, corridor and end point within which a profile is designed and updated.

    `final_drag` (m/s²) and `final_energy` (J/kg) are those at the stop speed and final altitude.
    """

    onboard: Onboard
    glide: Glide
    corridor: Corridor
    final_drag: Scalar
    final_energy: Scalar
    margin: Scalar  # The fraction by which updates stay inside each side of the corridor.
    update_rate: Scalar  # The fastest that a range update may move the drag, m/s³.

    def energy(self, speed: Scalar, altitude: Scalar) -> Scalar:
        """The energy per unit mass, J/kg."""
        return speed**2 / 2 + self.onboard.planet.potential(altitude)

    def energy_at(self, speed: Scalar, drag: Scalar | float) -> Scalar:
        return self.energy(speed, altitude_for(self.glide, speed, drag))

    def allowed_change(self, drag: Scalar, change: Scalar, speed: Scalar) -> Scalar:
        """A `change` to the present reference drag, limited by the corridor and the update rate."""
        max_change = self.update_rate * self.onboard.period
        min_drag, max_drag = self.corridor.bounds(speed, self.margin)
        return jnp.clip(jnp.clip(drag + change, min_drag, max_drag) - drag, -max_change, max_change)


class AbstractProfile(eqx.Module, Generic[Shape]):
    """A family of drag profiles. The law keeps the parameters of one, its `shape`, in memory."""

    @abc.abstractmethod
    def init(self, setting: Setting, navigation: Navigation, to_go: Scalar) -> Shape:
        """The shape at entry."""

    @abc.abstractmethod
    def drag(self, shape: Shape, setting: Setting, speed: Scalar, energy: Scalar) -> Scalar:
        """The reference drag, m/s²."""

    @abc.abstractmethod
    def range(self, shape: Shape, setting: Setting, speed: Scalar, energy: Scalar) -> Scalar:
        """The range left along the profile, m."""

    @abc.abstractmethod
    def update(
        self, shape: Shape, setting: Setting, speed: Scalar, energy: Scalar, to_go: Scalar
    ) -> Shape:
        """One step toward the shape whose range is `to_go`."""

    def phase(self, speed: Scalar) -> Count:
        return jnp.int32(0)


class Segments(NamedTuple):
    """The thesis's coefficients that change in flight; its C3 is the key `curvature`."""

    c1: Scalar  # The first segment's drag is c1 + c2·V + C3·V².
    c2: Scalar
    c4: Scalar  # The second segment's constant drag.
    c5: Scalar  # The third segment's slope of drag against energy.
    transition_energy: Scalar


class ThreeSegments(AbstractProfile[Segments]):
    """McNabb's drag profile of three segments, which are flown as phases 0, 1 and 2.

    The drag is quadratic in speed for temperature control, then constant, and then linear in energy
    for the transition to the end point. A range update moves only the segment that is being flown.
    """

    entry_drag: Scalar = key("m/s^2", "0.915 m/s^2", above=0)
    """The reference drag acceleration at the entry speed, before any range update."""
    constant_drag: Scalar = key("m/s^2", "9.5 m/s^2", above=0)
    """The drag acceleration of the constant-drag segment, before any range update."""
    constant_speed: Scalar = key(Speed, "5 km/s")
    """The speed at which the quadratic segment ends and the constant-drag segment begins."""
    transition_speed: Scalar = key(Speed, "3 km/s")
    """The speed at which the constant-drag segment ends and the one linear in energy begins."""
    curvature: Scalar = key("1/m", "3e-4 1/km", above=0)
    """The coefficient C3 of speed squared in the drag of the first, quadratic segment."""

    @staticmethod
    def check_keys(keys: Any) -> None:
        if keys.transition_speed >= keys.constant_speed:
            raise KeyProblem("transition_speed", "must be below constant_speed")

    def phase(self, speed: Scalar) -> Count:
        return (speed < self.constant_speed).astype(jnp.int32) + (speed < self.transition_speed)

    def init(self, setting: Setting, navigation: Navigation, to_go: Scalar) -> Segments:
        # The factor of 1.1 keeps the first segment from having no length in a slow entry.
        end, start = self.constant_speed, jnp.maximum(navigation.speed, 1.1 * self.constant_speed)
        c2 = (self.entry_drag - self.constant_drag) / (start - end) - self.curvature * (start + end)
        c1 = self.constant_drag - (c2 + self.curvature * end) * end
        energy = setting.energy_at(self.transition_speed, self.constant_drag)
        c5 = (self.constant_drag - setting.final_drag) / (energy - setting.final_energy)
        return Segments(c1, c2, self.constant_drag, c5, energy)

    def drag(self, shape: Segments, setting: Setting, speed: Scalar, energy: Scalar) -> Scalar:
        phase = self.phase(speed)
        quadratic = shape.c1 + (shape.c2 + self.curvature * speed) * speed
        linear = setting.final_drag + shape.c5 * (energy - setting.final_energy)
        return jnp.where(phase == 2, linear, jnp.where(phase == 0, quadratic, shape.c4))

    def range(self, shape: Segments, setting: Setting, speed: Scalar, energy: Scalar) -> Scalar:
        return sum(self._ranges(shape, setting, speed, energy), jnp.zeros_like(speed))

    def update(
        self, shape: Segments, setting: Setting, speed: Scalar, energy: Scalar, to_go: Scalar
    ) -> Segments:
        r1, r2, r3 = self._ranges(shape, setting, speed, energy)
        error = to_go - (r1 + r2 + r3)
        drag = self.drag(shape, setting, speed, energy)
        phase = self.phase(speed)
        left, end = energy - setting.final_energy, self.constant_speed
        mean = (drag + shape.c1 + (shape.c2 + self.curvature * end) * end) / 2
        # `slope` is the change of the present drag that shortens the range by one metre, in each of
        # the three segments (Eqs. 53, 58 and 61). Eq. 61 is 0/0 if the last segment's drag is
        # constant, so its limit is used near there.
        change = shape.c5 * left / drag
        late = jnp.where(
            jnp.abs(change) < 1e-3,
            2 * drag**2 / left,
            safe.divide(shape.c5 * left, r3 - left / drag),
        )
        slope = jnp.where(
            phase == 0,
            safe.divide(mean, r1 + r2),
            jnp.where(phase == 1, safe.divide(drag, r2), late),
        )
        change = setting.allowed_change(drag, -slope * error, speed)
        # Within 20% of the stop speed (an empirical choice), c5 has too little effect on the range.
        steerable = (phase == 2) & (speed > 1.2 * setting.glide.end_speed)
        return shape._replace(
            c1=shape.c1 + jnp.where(phase == 0, change, 0),
            c4=shape.c4 + jnp.where(phase == 1, change, 0),
            c5=shape.c5 + jnp.where(steerable, change / left, 0),
        )

    def _ranges(
        self, shape: Segments, setting: Setting, speed: Scalar, energy: Scalar
    ) -> tuple[Scalar, Scalar, Scalar]:
        """The range that remains in each of the three segments, m."""
        first, second = self.constant_speed, self.transition_speed
        left = jnp.where(speed < second, energy, shape.transition_energy) - setting.final_energy
        return (
            quadratic_range(shape.c1, shape.c2, self.curvature, jnp.maximum(speed, first), first),
            (jnp.clip(speed, second, first) ** 2 - second**2) / (2 * shape.c4),
            linear_range(left, setting.final_drag + shape.c5 * left, setting.final_drag),
        )
