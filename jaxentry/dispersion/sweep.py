"""Monte Carlo over a scenario's dispersions."""

import contextlib
import json
import os
import time
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import xarray as xr

from jaxentry.compiled import machine
from jaxentry.compiled.notice import notice
from jaxentry.dispersion.effect import check_varied
from jaxentry.dispersion.running import batch, cluster, room
from jaxentry.dispersion.running.blocks import Gatherer
from jaxentry.dispersion.running.devices import fitted_size
from jaxentry.dispersion.running.job import Job
from jaxentry.dispersion.storage import migrations
from jaxentry.dispersion.truncation import truncation_warnings
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.results import concerns
from jaxentry.scenario import keys, ranges
from jaxentry.scenario.scenario import Scenario

if TYPE_CHECKING:
    from jaxentry.dispersion.storage.store import Store

MAX_FLIGHTS = 2**30  # The length of SciPy's Sobol sequence.

# The wait between appends to a store, as a multiple of the time that the last append took. On a
# CPU, storing then takes at most about a thirtieth of the run. An accelerator flies on meanwhile.
_SAVE_INTERVAL_RATIO = 30
_ACCELERATOR_SAVE_INTERVAL_RATIO = 1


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
    Latin hypercube. The attribute `backend` says what flew the samples, such as "cpu" or "gpu",
    and `device` gives its model. The attribute `warnings` is a list of sentences that say what went
    wrong, and in how many flights.

    - `method`: how the samples are drawn: "random", "sobol" or "latin-hypercube".
    - `grid`: a list of values, in SI and radians, for each of some numeric keys. Every sample is
      flown at every combination, as if that had been given to `load`, and each key adds a
      dimension `grid.<key>`.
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
    if isinstance(samples, int) and samples * job.points > MAX_FLIGHTS:
        raise InputError(
            f"samples: a sweep has at most {MAX_FLIGHTS:,} flights, and this has "
            f"{samples * job.points:,}; ask for fewer, and stream a large sweep to a .zarr store"
        )
    require_whole("samples", samples, 1, MAX_FLIGHTS // job.points)
    if chunk_size is not None:
        require_whole("chunk_size", chunk_size, 1, MAX_FLIGHTS)
    kept = batch.Kept(int(histories), int(thin), tuple(job.draws.sampler.scalar_keys))
    total = samples * job.points

    with contextlib.ExitStack() as stack:
        stack.enter_context(machine.suited_to(total))
        room.check(job, kept, store, chunk_size or fitted_size(total))
        client = scheduler and stack.enter_context(cluster.connect(scheduler))
        disk = None
        if store is not None:
            from jaxentry.dispersion.storage.store import open_for

            settings = {"count of histories": int(histories), "thinning": int(thin)}
            disk, job = stack.enter_context(open_for(store, job, settings))
        gatherer = Gatherer(job, disk.done if disk else 0)
        extending = gatherer.flown < total
        flyer, cautions = None, job.warnings()
        if not gatherer.flown:  # A store that has been begun stays open to its scenario.
            cautions += check_varied(job.flown, "grid", job.grid, dispersed=True)
            ranges.check_dispersions(scenario)
        if client and extending:
            flyer = cluster.Workers(client, job, chunk_size, kept)
        elif extending or (disk and not disk.is_same_code):
            flyer = batch.Batch(job.flown, job.draws.source(), total, chunk_size, kept)
            for warning in machine.idle_card() + _cost_of_float64(scenario):
                warnings.warn(warning, stacklevel=2)
        if flyer and disk and disk.done:
            from jaxentry.dispersion.storage import continuity

            cautions += continuity.check(disk, job, flyer, extending)

        times = {"compile_s": flyer.compile_seconds if flyer else 0.0, "store_s": 0.0, "run_s": 0.0}
        if flyer and extending:
            times |= _fly(flyer, total, gatherer, disk, progress)
        if disk:
            sweep = disk.dataset().isel(sample=slice(samples))
        else:
            assert flyer is not None
            sweep = gatherer.take(flyer.hardware())

    assert sweep is not None
    if "row" in sweep.dims:
        sweep = sweep.isel(flight=slice(total))
        sweep = sweep.isel(row=slice(int(sweep["history_time"].count("row").max())))
    sweep.attrs["warnings"] = cautions + warnings_of(
        sweep, keys.with_values(job.scenario, {"simulation": job.flown.simulation})
    )
    return sweep.assign_attrs(times | machine.Hardware.of(sweep.attrs).attributes())


def warnings_of(sweep: xr.Dataset, scenario: Scenario) -> list[str]:
    """What went wrong in a sweep, and in how many flights."""
    found = concerns.of_sweep(sweep, scenario)  # pyright: ignore[reportArgumentType]
    return found + truncation_warnings(scenario) + migrations.miscounted_landings(sweep, scenario)


def _fly(
    flyer: batch.Batch | cluster.Workers,
    total: int,
    gatherer: Gatherer,
    disk: "Store | None",
    progress: batch.Progress,
) -> dict[str, float]:
    """Gather the remaining flights, and return the time taken in all and in storing them.

    This thread writes the store while other threads fly the next chunks.
    """
    began = due = time.perf_counter()
    storing = 0.0
    ratio = _ACCELERATOR_SAVE_INTERVAL_RATIO if machine.on_accelerator() else _SAVE_INTERVAL_RATIO

    def save() -> None:
        nonlocal due, storing
        start = time.perf_counter()
        block = gatherer.take(flyer.hardware()) if disk else None
        if disk and block is not None:
            disk.append(block)
        spent = time.perf_counter() - start
        storing += spent
        due = time.perf_counter() + ratio * spent

    try:
        with notice("Flying", total) as advance:
            for chunk in flyer.chunks(total, gatherer.flown):
                gatherer.add(chunk)
                if time.perf_counter() >= due:
                    save()
                advance(gatherer.flown)
                if progress is not None:
                    progress(gatherer.flown)
    except KeyboardInterrupt:
        save()
        raise
    save()
    return {"run_s": time.perf_counter() - began, "store_s": storing}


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
