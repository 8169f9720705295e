"""Gather flown chunks into datasets of complete samples."""

import jax
import numpy as np
import xarray as xr

from jaxentry.compiled.machine import Hardware
from jaxentry.dispersion.running.batch import Chunk
from jaxentry.dispersion.running.devices import join
from jaxentry.dispersion.running.job import Job
from jaxentry.flight.evidence import MissCause
from jaxentry.flight.result import History, Summary
from jaxentry.formatting.labels import labelled
from jaxentry.results.datasets import mission_attributes, quantities
from jaxentry.scenario.origin import units_of
from jaxentry.subsystems.status import Status


def summary_columns(summary: Summary) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
    """A batch of summaries as dataset columns."""
    codes = {"status": (Status, summary.status), "miss_cause": (MissCause, summary.miss_cause)}
    texts = {
        name: (np.array([member.label for member in kind], object)[np.asarray(code)], {})
        for name, (kind, code) in codes.items()
    }
    exceeded = {f"exceeds_{k}": (np.asarray(over), {}) for k, over in summary.violations.items()}
    return {**texts, **quantities(summary), **exceeded}


class Gatherer:
    """Collects a job's flights in order, from sample `start` on.

    A sample is complete once it has been flown at every grid point, which may take several chunks.
    """

    def __init__(self, job: Job, start: int) -> None:
        self._job = job
        self._first = self.flown = start * job.points
        self._held: list[tuple[dict[str, np.ndarray], Summary]] = []
        self._histories: list[History] = []
        self._axes = {
            f"grid.{key}": (
                f"grid.{key}",
                *labelled(axis, units_of(job.scenario, key, "grid").units),
            )
            for key, axis in job.grid.items()
        }

    def add(self, chunk: Chunk) -> None:
        self._held.append((chunk.values, chunk.summary))
        if chunk.history is not None:
            self._histories.append(chunk.history)
        self.flown += chunk.size

    def take(self, hardware: Hardware) -> xr.Dataset | None:
        """Remove the complete samples and return them as a dataset; None if there are none."""
        job = self._job
        count = (self.flown - self._first) // job.points * job.points
        if not count:
            return None
        (values, summary), self._held = _split(self._held, count)
        columns = summary_columns(summary)
        columns |= {
            key: labelled(x, job.scenario.dispersions[key].units) for key, x in values.items()
        }
        variables = {
            name: (("sample", *self._axes), column.reshape(-1, *job.shape), labels)
            for name, (column, labels) in columns.items()
        }
        if self._histories:
            history, self._histories = _split(self._histories, count)
            variables |= {
                f"history_{k}": (("flight", "row"), *x) for k, x in quantities(history).items()
            }
        samples = np.arange(self._first, self._first + count, job.points) // job.points
        self._first += count
        attributes = mission_attributes(job.scenario.target, job.scenario.all_limits())
        attributes |= {"seed": job.seed, "method": job.method, "scenario": job.text}
        attributes |= hardware.attributes()
        return xr.Dataset(variables, {"sample": samples, **self._axes}, attributes)


def _split(parts: list, count: int) -> tuple:
    """Concatenate the parts; return the first `count` rows, and a list that holds any others."""
    whole = join(parts)
    rest = jax.tree.map(lambda x: x[count:].copy(), whole)
    return jax.tree.map(lambda x: x[:count], whole), [rest] if len(jax.tree.leaves(rest)[0]) else []
