"""The result of `solve`, and the warnings that explain a goal that was not met."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from jaxentry.dispersion.sampling import Values
from jaxentry.formatting import display
from jaxentry.formatting.labels import labelled
from jaxentry.formatting.text import Row, ShownAsTable, Table, number, quantity_row
from jaxentry.numerics.flat import is_single
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.results.flight import Flight
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

# The conventional 5% level, for the test of whether fresh samples agree with the percentile.
_SIGNIFICANCE = 0.05
_MAX_LISTED = 6  # Elements of a list-valued key that a table prints.


class Validation(NamedTuple):
    """The check of a percentile solution on fresh samples, which the search did not use.

    For each goal, `outputs` holds the output at the `percentile`, and `below` the fraction of the
    samples whose output is at or below the goal. `samples` and `failed` are counts of flights.
    """

    percentile: Scalar
    samples: Count
    failed: Count
    outputs: Values
    below: Values


class Solution(ShownAsTable, eqx.Module):
    """The result of `solve`, in SI and radians, with loads in g.

    If the search did not converge, the fields describe the closest flight that it found, and
    `warnings` says why.

    - `converged`: whether every goal is within its tolerance. `met` says so for each goal.
    - `values`: the solved value of each varied key.
    - `bound`: for each key, -1 if it is on its lower bound, 1 if on its upper bound, or else 0.
    - `scenario`, `flight`: the scenario with the solved values, and its nominal flight.
    - `outputs`: the outputs of that flight. If the goals are for a percentile, it holds only the
      goals' outputs, at that percentile, and `validation` holds the same for fresh samples.
    - `jacobians`, `differences`: how many Jacobians the search took by automatic differentiation,
      and how many by finite differences.
    """

    converged: Flag
    values: Values
    outputs: Values
    goals: Values
    met: dict[str, Flag]
    bound: Values
    jacobians: Count
    differences: Count
    validation: Validation | None
    scenario: Scenario
    flight: Flight
    units: tuple[tuple[str, str], ...] = eqx.field(static=True, repr=False)

    @property
    def least_squares(self) -> bool:
        """Whether there are more goals than numbers to vary."""
        numbers = sum(np.size(x) for x in self.bound.values())
        return len(self.goals) > numbers // np.size(self.converged)

    @property
    def warnings(self) -> list[str]:
        """The goals that were not met and why, and then the flight's own warnings."""
        if not is_single(self.converged):
            raise ValueError("warnings takes one solution; in a batch, read `converged`")
        return self._why_unmet() + self._fresh_warnings() + self.flight.warnings

    def value_rows(self, system: str = "si") -> list[Row]:
        rows = []
        for key, value in self.values.items():
            shown = [self._shown(key, x, system) for x in np.ravel(value)]
            text = ", ".join(x for x, _ in shown[:_MAX_LISTED]) + ", …" * (len(shown) > _MAX_LISTED)
            rows.append((key, text, shown[0][1]))
        return rows

    def _shown(self, name: str, value: ArrayLike, system: str = "si") -> tuple[str, str]:
        value, labels = labelled(value, dict(self.units)[name])
        return quantity_row(name, name, value, labels["units"], system)[1:]

    def _text(self, name: str, value: ArrayLike) -> str:
        return " ".join(self._shown(name, value)).rstrip()

    def _why_unmet(self) -> list[str]:
        if self.converged:
            return []
        status = Status(int(self.flight.summary.status))
        if self.validation is None and status != Status.FINISHED:
            return [f'no flight that was tried finished, and the first ended as "{status.label}"']
        lacking = [name for name in self.goals if not np.isfinite(self.outputs[name])]
        if lacking:
            whose = "too few of the samples have" if self.validation else "the flight has no"
            return [
                f"{whose} {lacking[0]}; start from values at which flights finish and have that "
                "output"
            ]
        unmet = "; ".join(
            f"{name} is {self._text(name, self.outputs[name])}, not {self._text(name, goal)}"
            for name, goal in self.goals.items()
            if not self.met[name]
        )
        found = [f"not every goal was met; on the closest flight found, {unmet}"]
        for key, sides in self.bound.items():
            if np.any(sides):
                first = np.flatnonzero(sides)[0]
                side = "lower" if np.ravel(sides)[first] < 0 else "upper"
                level = self._text(key, np.ravel(self.values[key])[first])
                found.append(f"{key} is held at its {side} bound of {level}")
        if self.least_squares:
            found.append(
                f"there are {len(self.goals)} goals and fewer numbers to vary, so this is the "
                "least-squares answer; vary more keys to meet them all"
            )
        elif len(found) == 1:
            found.append(
                "no bound is in the way, but no nearby values do better: the goal may be beyond "
                "these keys, or the output may jump across it; vary another key, give bounds, "
                "start elsewhere, widen the tolerance, or shorten simulation.step"
            )
        return found

    def _fresh_warnings(self) -> list[str]:
        fresh = self.validation
        if fresh is None:
            return []
        from scipy.stats import binomtest

        count, wanted = int(fresh.samples), float(fresh.percentile) / 100
        found = [
            f"{float(fraction):.1%} of {count:,} fresh samples have {name} below its goal, not "
            f"{wanted:.1%}; solve with more samples"
            for name, fraction in fresh.below.items()
            if self.converged
            and binomtest(round(float(fraction) * count), count, wanted).pvalue < _SIGNIFICANCE
        ]
        failed = int(fresh.failed)
        if failed:
            found.append(
                f"{failed:,} of {count:,} fresh samples failed, and count as beyond the percentile"
            )
        return found

    def _table(self) -> Table | None:
        if not is_single(self.converged):
            return None
        reached = [(display.title(k), *self._shown(k, self.outputs[k])) for k in self.goals]
        title = "Solution: " + ("converged" if self.converged else "not converged")
        if self.validation is not None:
            title += f", at percentile {number(float(self.validation.percentile))}"
        return Table(title, self.value_rows() + reached, self.warnings)
