"""The peaks of load, heating and pressure, found between the steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.numerics.types import Flag, Scalar


class Peaks(NamedTuple):
    load: Scalar
    normal_load: Scalar
    heat_rate: Scalar
    dynamic_pressure: Scalar
    convective_heat_rate: Scalar | None = None  # These two only with radiative heating.
    radiative_heat_rate: Scalar | None = None

    @staticmethod
    def empty(zero: Scalar, is_radiant: bool = False) -> "Peaks":
        part = zero if is_radiant else None
        return Peaks(zero, zero, zero, zero, convective_heat_rate=part, radiative_heat_rate=part)

    @staticmethod
    def of(instant: object) -> "Peaks":
        """The values at an `instant`, which is a `Conditions` or a row of the history."""
        return Peaks._make(getattr(instant, name, None) for name in Peaks._fields)

    def including(self, other: "Peaks") -> "Peaks":
        return jax.tree.map(lambda a, b: jnp.where(b > a, b, a), self, other)


class PeakFinder(NamedTuple):
    """The `peaks` so far. A peak between steps is interpolated from the `latest` three values."""

    peaks: Peaks
    latest: tuple[Peaks, Peaks, Peaks]

    @staticmethod
    def start(zero: Scalar, is_radiant: bool = False) -> "PeakFinder":
        none = Peaks.empty(zero, is_radiant)
        return PeakFinder(none, (none, none, none))

    def after(self, instant: object) -> "PeakFinder":
        now = Peaks.of(instant)
        found = jax.tree.map(_highest, *self.latest, now)
        return PeakFinder(self.peaks.including(found), (*self.latest[1:], now))

    def restarted_if(self, abrupt: Flag) -> "PeakFinder":
        """Forget the latest values after an abrupt change, so that no parabola spans the change."""
        latest = jax.tree.map(lambda x: jnp.where(abrupt, 0, x), self.latest)
        return self._replace(latest=latest)


def _highest(earlier: Scalar, before: Scalar, middle: Scalar, after: Scalar) -> Scalar:
    """The top of the parabola through the last three values, if the middle one is the largest."""
    crest = (middle >= before) & (middle > after)
    bend = jnp.where(crest, 2 * middle - before - after, 1.0)
    # A smooth peak was already curving downward a step earlier, but the edge of a jump was not. The
    # curvature is therefore capped at 3 times the earlier one (an empirical factor), so that the
    # parabola does not overshoot a jump.
    smooth = jnp.clip(3 * (2 * before - earlier - middle), 0, bend)
    return jnp.where(crest, middle + smooth * ((after - before) / bend) ** 2 / 8, after)
