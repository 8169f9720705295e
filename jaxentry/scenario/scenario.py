"""A flight's setup, together with what studies and files need to know of it."""

import dataclasses
from typing import Any

import equinox as eqx

from jaxentry.flight.setup import Setup
from jaxentry.numerics.distributions import AbstractDistribution, Correlation
from jaxentry.scenario.design_settings import AlphaRules, Optimization


@dataclasses.dataclass(frozen=True)
class Origin:
    """The merged scenario file, as JSON. All origins are equal, so that none forces a recompile."""

    text: str = dataclasses.field(default="{}", compare=False, repr=False)


class Scenario(Setup):
    """A flight to be flown; get one from `load`, and change it with `replace`.

    Every physical number and gain is an array leaf in SI and radians, at the same path as its
    key in a scenario file. `planet`, `atmosphere` and `vehicle` are the truth; guidance sees only
    their nominal copies under `onboard`, so a change to the truth is one that it must discover.
    """

    dispersions: dict[str, AbstractDistribution]
    correlation: Correlation | None
    aoa: AlphaRules
    optimize: Optimization
    origin: Origin = eqx.field(static=True)

    def _repr_html_(self) -> str | None:
        from jaxentry.results.notebook import scenario_table

        table = scenario_table(self)
        return table and table.html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        from jaxentry.results.notebook import scenario_table

        table = scenario_table(self)
        printer.text(table.text() if table else repr(self))
