"""What `reconstruct` returns."""

import dataclasses
from typing import NamedTuple

import xarray as xr

from jaxentry.formatting import display
from jaxentry.formatting.text import ShownAsTable, Table, numbers_to_sigma
from jaxentry.scenario.scenario import Scenario

KEY_HEADINGS = "Key", "Unit", "Prior", "± 1σ", "Posterior", "± 1σ"


class Estimate(NamedTuple):
    """A key's value and standard deviation, after the record and before it, in SI and degrees."""

    value: float
    deviation: float
    prior: float
    prior_deviation: float
    units: str


@dataclasses.dataclass(eq=False)
class Reconstruction(ShownAsTable):
    """The result of `reconstruct`. Datasets are in SI and degrees.

    - `path`: the flight along `time`. Each column has a partner, such as `altitude_deviation`.
    - `atmosphere`: `density`, `pressure` and `temperature` along the `altitude` that was flown
      through, each with its `_deviation`, and the `prior_density` with its own.
    - `keys`: the `Estimate` of each dispersed key that holds one number.
    - `fit`: along `time`, each fitted column of the record, with the model's `_fitted` value, the
      `_residual` in standard deviations, and whether it was `_wild` and so left out.
    - `scenario`: the most probable flight, whose dispersions are what is still unknown.
    - `confounded`: each group of unknowns that the record cannot tell apart.
    - `converged`: whether the search ended at a minimum. `warnings` say if that is a poor fit.
    """

    path: xr.Dataset
    atmosphere: xr.Dataset
    keys: dict[str, Estimate]
    fit: xr.Dataset
    scenario: Scenario
    confounded: list[tuple[str, ...]]
    converged: bool
    notes: list[str]
    warnings: list[str]

    _repr_pretty_ = ShownAsTable._repr_pretty_  # Or IPython would use the dataclass's `__repr__`.

    @property
    def measured(self) -> list[str]:
        return [str(name) for name in self.fit.data_vars if f"{name}_fitted" in self.fit]

    def to_xarray(self) -> xr.Dataset:
        """The atmosphere, which is what `save` writes."""
        return self.atmosphere

    def rows(self, units: str = "si") -> list[tuple[str, ...]]:
        """The keys, as text under `KEY_HEADINGS`."""
        rows = []
        for key, x in self.keys.items():
            unit = display.unit(key, x.units, units)
            unit = display.Unit("m²", 1) if x.units == "m^2" else unit
            values = [y / unit.size for y in (x.prior, x.prior_deviation, x.value, x.deviation)]
            rows.append((key, unit.label, *numbers_to_sigma(values, values[-1])))
        return rows

    def _table(self) -> Table:
        rows = [(key, f"{x} ± {deviation}", unit) for key, unit, _, _, x, deviation in self.rows()]
        rows.append(("Rows fitted", f"{self.fit.sizes['time']:,}", ""))
        return Table(" ".join(["Reconstruction.", *self.notes]), rows, self.warnings)
