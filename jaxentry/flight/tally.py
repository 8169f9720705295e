"""Running totals of a flight."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.flight.pilot import Order, is_banked
from jaxentry.numerics import safe
from jaxentry.numerics.types import Count, Flag, Scalar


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
    signals: dict[str, Scalar]  # The last value that was logged of each.

    @staticmethod
    def empty(zero: Scalar, signals: tuple[str, ...]) -> "Tally":
        counts = Tally._make(jnp.int32(0) for _ in Tally._fields)
        return counts._replace(
            bank=zero,
            bank_travel=zero,
            planned=jnp.array(True),
            extrapolated_heat_load=zero,
            signals=dict.fromkeys(signals, zero + jnp.nan),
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
            signals={
                k: jnp.where(jnp.isnan(x), self.signals[k], x) for k, x in order.signals.items()
            },
        )
