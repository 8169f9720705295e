"""`fly`, and the flight that it returns."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from jaxentry.compiled import machine
from jaxentry.compiled.internals import is_tracing
from jaxentry.environment.frames import body_of
from jaxentry.flight.fly import simulate
from jaxentry.flight.result import FlightRecord
from jaxentry.formatting.text import ShownAsTable, Table
from jaxentry.numerics.flat import is_single
from jaxentry.results import concerns
from jaxentry.results.datasets import flight_dataset
from jaxentry.results.notebook import flight_table
from jaxentry.sim.setup import Setup

if TYPE_CHECKING:
    import xarray as xr


class Flight(ShownAsTable, FlightRecord):
    """A flown entry.

    The arrays of `history` have a fixed length: their first `rows` values are the flight, and
    the rest repeat its last instant.
    """

    @property
    def warnings(self) -> list[str]:
        """What went wrong, in sentences: a failure, an exceeded limit, a large miss and its cause.

        A flight that has been through a JAX transformation no longer knows its scenario, and
        gives only the first two.
        """
        return concerns.of_flight(self._single("warnings"), getattr(self, "_scenario", None))

    @property
    def backend(self) -> str:
        """What flew it, such as "cpu" or "gpu"."""
        placed = isinstance(self.rows, jax.Array)
        return next(iter(self.rows.devices())).platform if placed else machine.backend()

    def to_xarray(self) -> "xr.Dataset":
        """The history against time, in SI and degrees; the summary is in the attributes."""
        dataset = flight_dataset(self._single("to_xarray"), self.warnings, self.backend)
        scenario = getattr(self, "_scenario", None)
        body = scenario and body_of(float(scenario.planet.radius))
        return dataset.assign_attrs(planet=body.lower()) if body else dataset

    def _table(self) -> Table | None:
        return flight_table(self, self.warnings) if is_single(self.rows) else None

    def _single(self, asked: str) -> "Flight":
        if jnp.ndim(self.rows):
            raise ValueError(
                f"{asked} takes one flight; pick one from a batch with "
                "jax.tree.map(lambda x: x[i], flights)"
            )
        return self


def fly(scenario: Setup) -> Flight:
    """Fly a 3-DOF entry under sampled-data guidance.

    A pure function, compiled on first use, that works under `jit`, `vmap`, `grad` and `jacfwd`.
    It does not raise when a flight goes wrong: check `flight.summary.status`, or read
    `flight.warnings`.
    """
    if not isinstance(scenario, Setup):
        raise TypeError(f"fly takes a Scenario from jaxentry.load, not {type(scenario).__name__}")
    record = simulate(scenario)
    flight = Flight(**{f.name: getattr(record, f.name) for f in dataclasses.fields(record)})
    if not is_tracing():  # Not a field, as a batch of flights would hold a copy for each.
        object.__setattr__(flight, "_scenario", scenario)
    return flight
