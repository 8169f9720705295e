"""Check that the current code still reproduces the results that a store holds."""

import math
import warnings

import numpy as np
import xarray as xr

from jaxentry.dispersion.running.agreement import (
    ACROSS_DEVICES,
    MAX_FRACTION_ACROSS_DEVICES,
    Columns,
    differing,
)
from jaxentry.dispersion.running.batch import Batch
from jaxentry.dispersion.running.blocks import Gatherer
from jaxentry.dispersion.running.cluster import Workers
from jaxentry.dispersion.running.job import Job
from jaxentry.dispersion.storage import migrations
from jaxentry.dispersion.storage.own_code import Verdict
from jaxentry.dispersion.storage.store import EDIT_WARNINGS, Store
from jaxentry.inputs.errors import InputError
from jaxentry.scenario.scenario import Scenario

# How many stored flights are flown again. This is one chunk on a CPU.
_CHECKED_FLIGHTS = 64
# Rounding can move a bank reversal in a rare flight, so one of 64 flights is allowed to differ.
_MAX_FRACTION_DIFFERING = 0.02


def changed(stored: xr.Dataset, flown: Columns, scenario: Scenario, backend: str) -> np.ndarray:
    """For each flight, whether the two differ by more than rounding would make them."""
    rounding = ACROSS_DEVICES if _moved(stored, backend) else 0.0
    return differing(stored, flown, scenario, max(rounding, migrations.tolerance(stored, scenario)))


def _moved(stored: xr.Dataset, backend: str) -> bool:
    """Whether any of the stored samples was flown on another back end."""
    return stored.attrs.get("backend", "cpu") != backend


def check(store: Store, job: Job, flyer: Batch | Workers, extending: bool) -> list[str]:
    """Fly a store's first samples again, and refuse to extend the store if the results differ.

    If the law or a model has changed, or may have, this issues a warning. It also returns a short
    form of that warning, for the dataset's `warnings` attribute.
    """
    path, stored = store.path, store.dataset()
    for problem in migrations.miscounted_landings(stored, job.scenario) if extending else ():
        raise InputError(f"{path}: {problem}")
    samples = min(store.done, math.ceil(_CHECKED_FLIGHTS / job.points))
    gatherer = Gatherer(job, 0)
    for chunk in flyer.chunks(samples * job.points):
        gatherer.add(chunk._replace(history=None))
    flown = gatherer.take(flyer.hardware())
    assert flown is not None
    backend = flown.attrs["backend"]
    differs = changed(stored.isel(sample=slice(samples)), flown, job.scenario, backend)
    found = (
        f"{differs.sum()} of its first {differs.size} flights give other results when flown again"
    )
    allowed = MAX_FRACTION_ACROSS_DEVICES if _moved(stored, backend) else _MAX_FRACTION_DIFFERING
    if differs.mean() > allowed:
        found = f"{path}: {found}, so the law or a model has changed since it was written"
        if extending:
            raise InputError(
                f"{found}; the store is left whole, so ask for its {store.done:,} samples, "
                "or use a new path"
            )
        warnings.warn(f"{found}; use a new path to fly the current version", stacklevel=3)
        return ["the stored samples were flown by an earlier law or model"]
    if store.verdict is Verdict.SUSPECT:
        warnings.warn(
            f"{path}: {EDIT_WARNINGS[Verdict.SUSPECT]}; {found}, and the rest were not checked",
            stacklevel=3,
        )
        if extending:
            store.mark_as_mixed()
        return ["the stored samples may have been flown by an earlier law or model"]
    if differs.any():
        warnings.warn(f"{path}: {found}; another machine's rounding can do that", stacklevel=3)
    return []
