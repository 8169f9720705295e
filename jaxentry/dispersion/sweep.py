"""Monte Carlo over a scenario's dispersions."""

import contextlib
import functools
import os
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from jaxentry.compiled.notice import notice
from jaxentry.dispersion import batch, cluster, continuity
from jaxentry.dispersion.blocks import Gatherer
from jaxentry.dispersion.job import Job
from jaxentry.flight.result import History, Summary
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.results.datasets import field_units
from jaxentry.scenario.scenario import Scenario

MOST_FLIGHTS = 2**30  # As many as a Sobol sequence has.

# Appends wait this many times as long as the last one took, which bounds their share of the run.
_PATIENCE = 30


def disperse(
    scenario: Scenario,
    samples: int = 1000,
    seed: int = 0,
    *,
    method: str = "random",
    grid: Mapping[str, Any] | None = None,
    histories: int = 0,
    thin: int = 1,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    progress: batch.Progress = None,
) -> xr.Dataset:
    """Fly `samples` draws of the scenario's dispersions.

    The dataset has, against `sample`: each figure of the summary in SI and degrees, `status` as
    text, `exceeds_<limit>`, and each dispersed number under its scenario key. Failed samples stay
    in it. Sample i depends only on `seed` and i, except in a Latin hypercube.

    - `method`: "random", "sobol" or "latin-hypercube".
    - `grid`: SI values for numeric keys. Every sample is flown at every combination, and each key
      adds a dimension `grid.<key>`.
    - `histories`: how many flights also keep every `thin`th row of their history, as
      `history_<name>` against `flight` and `row`, padded with NaN.
    - `store`: a `.zarr` path to stream to. The same call again resumes, and more samples extend it.
    - `scheduler`: the address of a dask.distributed scheduler to fly the chunks.
    - `chunk_size`: how many flights one `vmap` holds.
    - `progress`: called with the count of flights done.
    """
    require_whole("seed", seed, 0, 2**32 - 1)
    require_whole("histories", histories, 0, MOST_FLIGHTS)
    require_whole("thin", thin, 1, 10**6)
    job = Job.checked(scenario, samples, int(seed), method, grid)
    require_whole("samples", samples, 1, MOST_FLIGHTS // job.points)
    size = batch.default_chunk_size(scenario, histories > 0) if chunk_size is None else chunk_size
    require_whole("chunk_size", size, 1, MOST_FLIGHTS)
    _check_room(job, histories, thin, size, store)

    with contextlib.ExitStack() as stack:
        client = scheduler and stack.enter_context(cluster.connect(scheduler))
        disk = None
        if store is not None:
            from jaxentry.dispersion.store import open_for

            settings = {"count of histories": int(histories), "thinning": int(thin)}
            disk, job = stack.enter_context(open_for(store, job, settings))
        gatherer = Gatherer(job, disk.done if disk else 0, histories, thin)
        chunks, times = iter(()), {"compile_s": 0.0, "store_s": 0.0}
        if gatherer.flown < samples * job.points:
            if client:
                flights = functools.partial(cluster.chunks, client, job, size, histories > 0)
            else:
                local = batch.Batch(job.scenario, job.values_at, size, histories > 0)
                flights, times["compile_s"] = local.chunks, local.compile_seconds
            if disk and disk.done:
                continuity.check(disk.path, disk.dataset(), job, flights)
            chunks = flights(samples * job.points, gatherer.flown)

        def save() -> float:
            """Returns when the next save is due."""
            began = time.perf_counter()
            if disk and (block := gatherer.take()) is not None:
                disk.append(block)
            times["store_s"] += (spent := time.perf_counter() - began)
            return time.perf_counter() + _PATIENCE * spent

        began = due = time.perf_counter()
        advance = stack.enter_context(notice("Flying", samples * job.points))
        try:
            for chunk in chunks:
                gatherer.add(chunk)
                if time.perf_counter() >= due:
                    due = save()
                advance(gatherer.flown)
                if progress is not None:
                    progress(gatherer.flown)
        except KeyboardInterrupt:
            save()
            raise
        save()
        times["run_s"] = time.perf_counter() - began
        sweep = disk.dataset().isel(sample=slice(samples)) if disk else gatherer.take()

    assert sweep is not None
    if "row" in sweep.dims:
        sweep = sweep.isel(flight=slice(samples * job.points))
        sweep = sweep.isel(row=slice(int(sweep["history_time"].count("row").max())))
    return sweep.assign_attrs(times)


def _check_room(job: Job, histories: int, thin: int, chunk_size: int, store: Any) -> None:
    scenario, flights = job.scenario, job.samples * job.points
    rows = min(histories, flights) * (scenario.simulation.cycles // thin + 2)
    results = 8 * (
        flights * (len(field_units(Summary)) + len(scenario.dispersions) + 4)
        + rows * len(field_units(History))
    )
    working = 4 * batch.cores() * chunk_size * batch.flight_bytes(scenario, histories > 0)
    # Joining copies the results twice; statistics over a store read one column at a time.
    needed = working + (3 * results if store is None else 100 * flights)
    if job.method == "latin-hypercube":
        needed += 24 * job.samples * len(scenario.dispersions)
    if needed > (memory := _memory()):
        fix = "ask for fewer" if store else "ask for fewer, or stream them to a .zarr store"
        raise _too_large(needed, memory, "memory", fix)
    if store is not None and (folder := Path(store).expanduser().absolute()).parent.is_dir():
        written = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        if results > (free := shutil.disk_usage(folder.parent).free + written):
            raise _too_large(results, free, "disk", "ask for fewer")


def _too_large(needed: float, limit: float, what: str, fix: str) -> InputError:
    return InputError(
        f"samples: this needs {needed / 1e9:,.1f} GB of {what}, "
        f"and the limit is {limit / 1e9:,.1f} GB; {fix}"
    )


def _memory() -> float:
    """The machine's memory, or its container's, in bytes."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
