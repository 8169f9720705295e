"""Monte Carlo over a scenario's dispersions."""

import numbers
import time
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxentry.dispersion import sampling
from jaxentry.dispersion.batch import Batch, Chunk, join
from jaxentry.flight.labels import labelled
from jaxentry.flight.result import Summary, mission_attributes, quantities
from jaxentry.flight.scenario import Scenario
from jaxentry.flight.status import Status
from jaxentry.io.errors import InputError

_MOST_SAMPLES = 10**7  # A few gigabytes of results.


def disperse(
    scenario: Scenario,
    samples: int = 1000,
    seed: int = 0,
    *,
    histories: int = 0,
    chunk_size: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> xr.Dataset:
    """Fly `samples` draws of the scenario's dispersions.

    The dataset has, against `sample`: each figure of the summary in SI and degrees, `status` as
    text, `exceeds_<limit>`, and each dispersed number under its scenario key. Failed samples stay
    in it. The first `histories` samples also keep `history_<name>`, against `flight` and `row`,
    padded with NaN. Sample i depends only on `seed` and i; `jaxentry.sample` rebuilds it.

    `chunk_size` is how many flights one `vmap` holds. `progress` is called with the count of
    samples done.
    """
    require_whole("samples", samples, 1, _MOST_SAMPLES)
    require_whole("seed", seed, 0, 2**32 - 1)
    require_whole("histories", histories, 0, _MOST_SAMPLES)
    if chunk_size is not None:
        require_whole("chunk_size", chunk_size, 1, _MOST_SAMPLES)
    nominal = sampling.nominals(scenario)
    batch = Batch(
        scenario,
        lambda indices: sampling.draw_many(
            scenario.dispersions, nominal, indices, jnp.uint32(seed)
        ),
        chunk_size,
        with_history=histories > 0,
    )

    began, done, chunks, traces = time.perf_counter(), 0, [], []
    for chunk in batch.chunks(samples):
        if done < histories:
            traces.append(chunk)
        scalars = {key: column for key, column in chunk.values.items() if column.ndim == 1}
        chunks.append((scalars, chunk.summary))
        done += chunk.rows.size
        if progress is not None:
            progress(done)

    values, summary = join(chunks)
    variables = {name: ("sample", *column) for name, column in summary_columns(summary).items()}
    for key, column in values.items():
        variables[key] = ("sample", *labelled(column, scenario.dispersions[key].units))
    if traces:
        variables |= _histories(join(traces), histories)
    attributes = mission_attributes(scenario.target, scenario.limits) | {
        "seed": int(seed),
        "compile_s": batch.compile_seconds,
        "run_s": time.perf_counter() - began,
    }
    return xr.Dataset(variables, {"sample": np.arange(samples)}, attributes)


def summary_columns(summary: Summary) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
    """A batch of summaries as dataset columns."""
    status = np.array([status.label for status in Status], object)[np.asarray(summary.status)]
    exceeded = {f"exceeds_{k}": (np.asarray(over), {}) for k, over in summary.violations.items()}
    return {"status": (status, {}), **quantities(summary), **exceeded}


def require_whole(name: str, value: Any, least: int, most: int) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= int(value) <= most:
        raise InputError(f"{name}: {value!r} is not a whole number from {least} to {most:,}")


def _histories(flights: Chunk, count: int) -> dict[str, Any]:
    assert flights.history is not None
    rows = flights.rows[:count]
    flown = np.arange(rows.max()) < rows[:, None]
    return {
        f"history_{name}": (
            ("flight", "row"),
            np.where(flown, table[:count, : rows.max()], np.nan),
            labels,
        )
        for name, (table, labels) in quantities(flights.history).items()
    }
