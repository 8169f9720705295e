"""A study's results, beside the published ones."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

Say = Callable[[str], object]
"""Names the task that a study is at. Sweeps count their own flights."""


class Row(NamedTuple):
    """One result. `band` is the range in which it must lie; without one, `passed` is None."""

    name: str
    paper: float | None
    ours: float
    band: str = ""
    passed: bool | None = None

    def within(self, tolerance: float) -> "Row":
        assert self.paper is not None
        return self._judged(f"± {tolerance:g}", abs(self.ours - self.paper) <= tolerance)

    def within_fraction(self, fraction: float) -> "Row":
        assert self.paper is not None
        return self._judged(f"± {fraction:.0%}", abs(self.ours / self.paper - 1) <= fraction)

    def at_most(self, upper: float) -> "Row":
        return self._judged(f"≤ {upper:g}", self.ours <= upper)

    def at_least(self, lower: float) -> "Row":
        return self._judged(f"≥ {lower:g}", self.ours >= lower)

    def between(self, lower: float, upper: float) -> "Row":
        return self._judged(f"{lower:g} to {upper:g}", lower <= self.ours <= upper)

    def _judged(self, band: str, passed: bool) -> "Row":
        return self._replace(band=band, passed=bool(passed))


class Report(NamedTuple):
    tables: dict[str, list[Row]]
    note: str
    figure: Callable[[], Figure]

    @property
    def passed(self) -> bool:
        return all(row.passed is not False for rows in self.tables.values() for row in rows)
