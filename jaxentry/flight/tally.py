"""Running totals of a flight."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.flight.pilot import Order, is_banked
from jaxentry.numerics import safe
from jaxentry.numerics.types import Count, Flag, Scalar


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
    def of(instant: Any) -> "Peaks":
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

    def after(self, instant: Any) -> "PeakFinder":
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


class Tally(NamedTuple):
    """The latest command, and running totals of guidance activity and of model extrapolation."""

    bank: Scalar
    phase: Count
    side: Count  # +1 for right, -1 for left, 0 before the first banked command.
    cycles: Count
    reversals: Count
    evaluations: Count
    unconverged: Count
    off_table: Count
    saturated: Count
    limited: Count
    bank_travel: Scalar
    planned: Flag
    extrapolated_heat_load: Scalar  # J/m², from a fit outside its range

    @staticmethod
    def empty(zero: Scalar) -> "Tally":
        counts = Tally._make(jnp.int32(0) for _ in Tally._fields)
        return counts._replace(
            bank=zero, bank_travel=zero, planned=jnp.array(True), extrapolated_heat_load=zero
        )

    def after(self, order: Order, rolled: Scalar, off_table: Flag) -> "Tally":
        """The totals after a cycle that flew `order` and rolled through the angle `rolled`."""
        bank = safe.wrap(order.goal.attitude.bank)
        side = jnp.where(is_banked(bank), jnp.sign(bank).astype(jnp.int32), self.side)
        return Tally(
            bank=bank,
            phase=order.phase,
            side=side,
            cycles=self.cycles + 1,
            reversals=self.reversals + (side * self.side < 0),
            evaluations=self.evaluations + order.evaluations,
            unconverged=self.unconverged + ~order.converged,
            off_table=self.off_table + off_table,
            saturated=self.saturated + order.saturated,
            limited=self.limited + order.limited,
            bank_travel=self.bank_travel + jnp.abs(rolled),
            planned=order.planned,
            extrapolated_heat_load=self.extrapolated_heat_load,
        )
