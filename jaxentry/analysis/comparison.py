"""`compare`: two scenarios on the same draws, with a paired interval for each difference."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxentry.analysis import statistics
from jaxentry.dispersion.running.blocks import summary_columns
from jaxentry.dispersion.sweep import MAX_FLIGHTS, disperse
from jaxentry.flight.result import Summary
from jaxentry.formatting import display
from jaxentry.formatting.labels import flat_name
from jaxentry.formatting.settings import differing
from jaxentry.formatting.text import ShownAsTable, Table, numbers_to_sigma
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.results.datasets import mission_attributes
from jaxentry.results.relevance import applicable
from jaxentry.scenario.origin import flown_text
from jaxentry.scenario.replace import replace
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.interface import AbstractGuidance

HEADINGS = ("Output", "Unit", "A", "B", "B − A", "95% confidence interval", "B is")
SETTING_HEADINGS = ("Key", "A", "B")
# A smaller relative difference, as in the speed at which both flights stop, is only rounding.
_ROUNDING = 1e-9


class Difference(NamedTuple):
    """The means of A and B, and the `mean` of B − A with its 95% confidence interval."""

    a: float
    b: float
    mean: float
    low: float
    high: float

    def cells(self, unit_size: float) -> list[str]:
        """The last five columns of `HEADINGS`."""
        *cells, low, high = numbers_to_sigma(
            [x / unit_size for x in self], (self.high - self.low) / 2 / unit_size
        )
        for place, mean in enumerate((self.a / unit_size, self.b / unit_size)):
            if 1e-6 < abs(mean) < min((self.high - self.low) / unit_size, 100):
                cells[place] = f"{mean:.3g}"  # The interval's digits would round it away.
        verdict = "higher" if self.low > 0 else "lower" if self.high < 0 else ""
        return [*cells, f"{low} to {high}", verdict]


@dataclasses.dataclass(eq=False)
class Comparison(ShownAsTable):
    """The result of `compare`. Each difference is B − A, in SI and degrees.

    - `sweeps`: the datasets of A and of B.
    - `pairs`: how many samples finished in both. The outputs are compared over those.
    - `outputs`: the `Difference` of each output that both have.
    - `probabilities`: that of "failed", and of "exceeds_<limit>" for each limit that both have.
    - `names`: what A and B are called in tables, plots and reports, or None. They start as the two
      laws, or the two values of the only key that differs, and you may set your own.
    """

    sweeps: tuple[xr.Dataset, xr.Dataset]
    pairs: int
    outputs: dict[str, Difference]
    probabilities: dict[str, Difference]
    warnings: list[str]
    names: tuple[str, str] | None = None

    _repr_pretty_ = ShownAsTable._repr_pretty_  # Or IPython would use the dataclass's `__repr__`.

    @property
    def differences(self) -> dict[str, dict[str, float]]:
        """The `outputs` under the names of `disperse --json`, such as "miss_m"."""
        units = {name: self.sweeps[0][name].attrs["units"] for name in self.outputs}
        return {flat_name(name, units[name]): x._asdict() for name, x in self.outputs.items()}

    def settings(self) -> list[tuple[str, str, str]]:
        """Each key that the two scenarios set differently, as text under `SETTING_HEADINGS`."""
        return _settings(*self.sweeps)

    def legend(self) -> str:
        """A sentence that says what A and B are, or nothing if they have no `names`."""
        return "A is {}, and B is {}.".format(*self.names) if self.names else ""

    def rows(self, units: str = "si") -> list[tuple[str, ...]]:
        """The outputs that apply and the probabilities, as text under `HEADINGS`."""
        shown = {name for sweep in self.sweeps for name in applicable(sweep, self.outputs)}
        rows = []
        for name, difference in self.outputs.items():
            unit = display.unit(name, self.sweeps[0][name].attrs["units"], units)
            if name in shown and np.isfinite(difference.mean):
                rows.append((display.title(name), unit.label, *difference.cells(unit.size)))
        for name, difference in self.probabilities.items():
            limit = name.removeprefix("exceeds_").replace("_", " ")
            title = "Failed" if name == "failed" else f"Over the {limit} limit"
            rows.append((title, "%", *difference.cells(0.01)))
        return rows

    def _table(self) -> Table:
        rows = [
            (name, f"{a} → {b}; {mean} ({interval})", unit)
            for name, unit, a, b, mean, interval, _ in self.rows()
        ]
        title = f"A → B; B − A, with its 95% confidence interval, over {self.pairs:,} pairs"
        return Table(f"{self.legend()} {title}".lstrip(), rows, self.warnings)


def compare(
    a: Scenario | xr.Dataset,
    b: Scenario | AbstractGuidance | xr.Dataset,
    samples: int = 1000,
    seed: int = 0,
) -> Comparison:
    """Fly two scenarios on the same draws, and give each output's difference, B − A.

    `b` may be a law, which then flies scenario `a`. Either may be a sweep that has been flown
    already, whose samples and seed then hold for both.

    The draws that the two share cancel in each pair, so a small difference shows with few samples.
    The interval of an output is Student's, and that of a probability is Agresti and Min's.
    """
    if isinstance(b, AbstractGuidance) and isinstance(a, Scenario):
        b = replace(a, {"guidance": b})
    method = "random"
    for name, given in (("a", a), ("b", b)):
        if not isinstance(given, Scenario | xr.Dataset):
            raise InputError(f"argument {name}: give a loaded scenario, a sweep, or for b a law")
        if isinstance(given, xr.Dataset):
            if "status" not in given or given["status"].dims != ("sample",):
                raise InputError(f"{name}: give a sweep that has no grid")
            samples, seed = given.sizes["sample"], int(given.attrs["seed"])
            method = given.attrs.get("method", method)
    require_whole("samples", samples, 2, MAX_FLIGHTS)

    def flown(given: Any) -> xr.Dataset:
        is_flown = isinstance(given, xr.Dataset)
        return given if is_flown else disperse(given, samples, seed, method=method)

    return _of_sweeps(flown(a), flown(b))


def compared(
    flights: Sequence[Summary], scenarios: Sequence[Scenario], seed: int, objectives: Sequence
) -> Comparison:
    """The comparison of two batches of the same samples, each with its flights' objectives."""
    sweeps = []
    for summary, scenario, objective in zip(flights, scenarios, objectives, strict=True):
        columns = summary_columns(summary) | {"objective": (objective, {"units": "1"})}
        attributes = mission_attributes(scenario.target, scenario.all_limits())
        attributes |= {"seed": seed, "method": "random", "scenario": flown_text(scenario)}
        variables = {name: ("sample", *column) for name, column in columns.items()}
        sweeps.append(xr.Dataset(variables, {"sample": np.arange(len(objective))}, attributes))
    found = _of_sweeps(*sweeps)
    del found.outputs["objective"]  # It has a cost for a failed flight too, so all pairs count.
    outputs = {"objective": _paired(*objectives)} | found.outputs
    return dataclasses.replace(found, outputs=outputs, names=("the start", "the tuned design"))


def _of_sweeps(a: xr.Dataset, b: xr.Dataset) -> Comparison:
    is_same = all(a.attrs.get(name) == b.attrs.get(name) for name in ("seed", "method"))
    if not (is_same and a["sample"].equals(b["sample"])):
        raise InputError("a and b: differ in their samples, seed or method, so they are not paired")
    first, second = (dict(statistics.outputs(sweep)) for sweep in (a, b))
    outputs = {
        name: _paired(values[:, 0], second[name][:, 0], name.endswith(statistics.CIRCULAR))
        for name, values in first.items()
        if name in second
    }
    failed = [~statistics.finished(sweep) for sweep in (a, b)]
    probabilities = {"failed": _paired_events(*failed)}
    for name in (f"exceeds_{x}" for x in statistics.violations(a) if f"exceeds_{x}" in b):
        probabilities[name] = _paired_events(a[name].values, b[name].values)
    pairs = int(np.sum(~failed[0] & ~failed[1]))
    return Comparison((a, b), pairs, outputs, probabilities, _warnings(a, b, pairs), _names(a, b))


def _settings(a: xr.Dataset, b: xr.Dataset) -> list[tuple[str, str, str]]:
    return list(differing(*(json.loads(x.attrs.get("scenario", "{}")) for x in (a, b))))


def _names(a: xr.Dataset, b: xr.Dataset) -> tuple[str, str] | None:
    values = {key: (x, y) for key, x, y in _settings(a, b) if key != "description" and x != y}
    if "guidance.law" in values:
        return values["guidance.law"]
    if len(values) != 1:
        return None
    key, (first, second) = values.popitem()
    return f"{key} = {first}", f"{key} = {second}"


def _paired(a: np.ndarray, b: np.ndarray, is_circular: bool = False) -> Difference:
    from scipy import stats

    both = np.isfinite(a) & np.isfinite(b)
    a, b = a[both], b[both]
    if a.size < 2:
        return Difference(*[np.nan] * 5)
    change = (b - a + 180) % 360 - 180 if is_circular else b - a
    change = np.where(np.abs(change) > _ROUNDING * np.abs(a), change, 0.0)
    half = stats.t.ppf(0.975, a.size - 1) * change.std(ddof=1) / np.sqrt(a.size)
    mean = change.mean()
    return Difference(*map(float, (a.mean(), b.mean(), mean, mean - half, mean + half)))


def _paired_events(a: np.ndarray, b: np.ndarray) -> Difference:
    """Agresti and Min's interval adds half a pair of each kind, so it holds for rare events."""
    a, b = a.astype(bool), b.astype(bool)
    lost, gained, count = np.sum(a & ~b) + 0.5, np.sum(b & ~a) + 0.5, a.size + 2
    middle = (gained - lost) / count
    half = 1.959964 * np.sqrt(gained + lost - (gained - lost) ** 2 / count) / count
    ends = np.clip([middle - half, middle + half], -1, 1)
    return Difference(*map(float, (a.mean(), b.mean(), b.mean() - a.mean(), *ends)))


def _warnings(a: xr.Dataset, b: xr.Dataset, pairs: int) -> list[str]:
    found = [
        f"{x}: {text}"
        for x, y in (("A", a), ("B", b))
        for text in np.atleast_1d(y.attrs.get("warnings", ()))
    ]
    left_out = a.sizes["sample"] - pairs
    if left_out:
        found.append(f"{left_out:,} samples failed in A or B, and are left out of the outputs")
    dispersed = [{str(name) for name in sweep.data_vars if "." in str(name)} for sweep in (a, b)]
    unshared = sorted(dispersed[0] ^ dispersed[1])
    if unshared:
        found.append(f"only one of the two disperses {', '.join(unshared)}")
    is_rigid = ["peak_total_alpha" in sweep for sweep in (a, b)]
    if any(is_rigid) and not all(is_rigid):
        found.append(f"only {'AB'[is_rigid[1]]} is a rigid body, and the other is a point mass")
    limits = (name for name in a.attrs if name.startswith("limit_") and name in b.attrs)
    unequal = [name.removeprefix("limit_") for name in limits if a.attrs[name] != b.attrs[name]]
    if unequal:
        found.append(f"each is judged by its own limit on {', '.join(unequal)}")
    return found
