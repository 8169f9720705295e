"""Monte Carlo over a scenario's dispersions."""

import contextlib
import json
import os
import time
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import xarray as xr

from jaxentry.compiled import machine
from jaxentry.compiled.notice import notice
from jaxentry.dispersion.running import batch, cluster, room
from jaxentry.dispersion.running.blocks import Gatherer
from jaxentry.dispersion.running.devices import fitted_size
from jaxentry.dispersion.running.job import Job
from jaxentry.inputs.errors import require_whole
from jaxentry.results import concerns
from jaxentry.scenario.scenario import Scenario

MAX_FLIGHTS = 2**30  # The length of SciPy's Sobol sequence.

# The wait between appends to a store, as a multiple of the time that the last append took. Storing
# then takes at most about a thirtieth of the run.
_SAVE_INTERVAL_RATIO = 30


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
    """Run a Monte Carlo sweep: fly `samples` draws of the scenario's dispersions.

    Along its dimension `sample`, the dataset has each output of the summary in SI and degrees,
    `status` as text, `exceeds_<limit>` for each limit, and each dispersed number under its scenario
    key. Failed samples stay in the dataset. Sample i depends only on `seed` and i, except in a
    Latin hypercube. The attribute `backend` names the kind of device that flew the samples, such as
    "cpu" or "gpu". The attribute `warnings` is a list of sentences that say what went wrong, and in
    how many flights.

    - `method`: how the samples are drawn: "random", "sobol" or "latin-hypercube".
    - `grid`: a list of values, in SI and radians, for each of some numeric keys. Every sample is
      flown at every combination, and each key adds a dimension `grid.<key>`.
    - `histories`: how many of the first flights also keep their time history. The variables are
      named `history_<name>`, have the dimensions `flight` and `row`, and are padded with NaN.
    - `thin`: keep only every `thin`th row of those histories.
    - `store`: a `.zarr` path to write the results to as they arrive. Repeating the call resumes the
      sweep, and asking for more samples extends it.
    - `scheduler`: the address of a dask.distributed scheduler, whose workers then fly the sweep.
    - `chunk_size`: the maximum number of flights in one `vmap`. The default suits the device and
      the size of the sweep.
    - `progress`: a function that is called with the number of flights done so far.

    For a faster sweep with the same statistics, load with `{"simulation.precision": "float32"}`.
    """
    require_whole("seed", seed, 0, 2**32 - 1)
    require_whole("histories", histories, 0, MAX_FLIGHTS)
    require_whole("thin", thin, 1, 10**6)
    job = Job.checked(scenario, samples, int(seed), method, grid)
    require_whole("samples", samples, 1, MAX_FLIGHTS // job.points)
    if chunk_size is not None:
        require_whole("chunk_size", chunk_size, 1, MAX_FLIGHTS)
    kept, total = batch.Kept(int(histories), int(thin)), samples * job.points
    # As in `Batch.chunks`: two threads for each accelerator or one for each core, with three chunks
    # queued for each thread.
    calls = 2 * len(machine.devices()) if machine.on_accelerator() else machine.cores()
    room.check(job, kept, store, chunk_size or fitted_size(total), 3 * calls)

    with contextlib.ExitStack() as stack:
        client = scheduler and stack.enter_context(cluster.connect(scheduler))
        disk = None
        if store is not None:
            from jaxentry.dispersion.storage.store import open_for

            settings = {"count of histories": int(histories), "thinning": int(thin)}
            disk, job = stack.enter_context(open_for(store, job, settings))
        gatherer = Gatherer(job, disk.done if disk else 0)
        chunks, times, workers = iter(()), {"compile_s": 0.0, "store_s": 0.0}, None
        extending, cautions = gatherer.flown < total, []
        if extending or (disk and not disk.is_same_code):
            if client and extending:
                flyer = workers = cluster.Workers(client, job, chunk_size, kept)
            else:
                flyer = batch.Batch(job.scenario, job.values_at, total, chunk_size, kept)
                times["compile_s"] = flyer.compile_seconds
                for warning in machine.idle_card() + _cost_of_float64(scenario):
                    warnings.warn(warning, stacklevel=2)
            if disk and disk.done:
                from jaxentry.dispersion.storage import continuity

                cautions = continuity.check(disk, job, flyer.chunks, extending)
            chunks = flyer.chunks(total, gatherer.flown)

        def block() -> xr.Dataset | None:
            taken, backend = gatherer.take(), workers.backend if workers else machine.backend()
            return None if taken is None else taken.assign_attrs(backend=backend)

        def save() -> float:
            """Append the complete samples to the store, and return when the next save is due."""
            began = time.perf_counter()
            if disk and (flown := block()) is not None:
                disk.append(flown)
            times["store_s"] += (spent := time.perf_counter() - began)
            return time.perf_counter() + _SAVE_INTERVAL_RATIO * spent

        began = due = time.perf_counter()
        advance = stack.enter_context(notice("Flying", total))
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
        sweep = disk.dataset().isel(sample=slice(samples)) if disk else block()

    assert sweep is not None
    if "row" in sweep.dims:
        sweep = sweep.isel(flight=slice(total))
        sweep = sweep.isel(row=slice(int(sweep["history_time"].count("row").max())))
    sweep.attrs["warnings"] = cautions + concerns.of_sweep(sweep, job.scenario)  # pyright: ignore[reportArgumentType]
    # Stores from the first release have no `backend` attribute.
    return sweep.assign_attrs(times, backend=sweep.attrs.get("backend", "unknown"))


def _cost_of_float64(scenario: Scenario) -> list[str]:
    """A warning that float64 is slow on an accelerator, unless the user chose the precision."""
    is_default = "precision" not in json.loads(scenario.origin.text).get("simulation", {})
    is_double = scenario.simulation.precision == "float64" and jax.config.jax_enable_x64  # pyright: ignore
    if not (machine.on_accelerator() and is_default and is_double):
        return []
    return [
        "this sweep is in float64, which most GPUs compute at 1/32 or 1/64 of float32's rate, and "
        "cards such as the A100 at half; float32 gives the same statistics, so choose one with "
        "--precision or simulation.precision"
    ]
