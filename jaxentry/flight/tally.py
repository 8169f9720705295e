"""Running totals of a flight."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxentry.flight.pilot import Order
from jaxentry.numerics import safe
from jaxentry.numerics.types import Count, Flag, Scalar

# A command this close to lift-up or lift-down is on neither side.
_SIDE_DEAD_BAND = math.radians(5)


class Peaks(NamedTuple):
    load: Scalar
    normal_load: Scalar
    heat_rate: Scalar
    dynamic_pressure: Scalar

    def including(self, instant: Any) -> "Peaks":
        """`instant` has the same names: it is the conditions, or a row of the history."""
        now = (getattr(instant, name) for name in self._fields)
        return Peaks(*(jnp.where(b > a, b, a) for a, b in zip(self, now, strict=True)))


class Tally(NamedTuple):
    """What guidance has commanded so far."""

    bank: Scalar
    phase: Count
    side: Count  # +1 for right, -1 for left, 0 before the first banked command.
    cycles: Count
    reversals: Count
    evaluations: Count
    unconverged: Count
    off_table: Count
    bank_travel: Scalar
    planned: Flag

    def after(self, order: Order, rolled: Scalar, off_table: Flag) -> "Tally":
        bank = safe.wrap(order.goal.attitude.bank)
        banked = jnp.abs(jnp.abs(bank) - math.pi / 2) < math.pi / 2 - _SIDE_DEAD_BAND
        side = jnp.where(banked, jnp.sign(bank).astype(jnp.int32), self.side)
        return Tally(
            bank=bank,
            phase=order.phase,
            side=side,
            cycles=self.cycles + 1,
            reversals=self.reversals + (side * self.side < 0),
            evaluations=self.evaluations + order.evaluations,
            unconverged=self.unconverged + ~order.converged,
            off_table=self.off_table + off_table,
            bank_travel=self.bank_travel + jnp.abs(rolled),
            planned=order.planned,
        )
