"""Abort studies: the success rate and the loads against the time of an abort.

Success is defined by Eq. 1 of Smith and Rea, "Lunar Entry Downmode Options for Orion".
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxentry.analysis.grids import on_grid
from jaxentry.analysis.statistics import wilson_interval
from jaxentry.dispersion import sampling
from jaxentry.dispersion.running.batch import Progress, fly_each
from jaxentry.dispersion.running.blocks import summary_columns
from jaxentry.environment.geodesy import GreatCircle
from jaxentry.flight.result import Summary
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.results.datasets import mission_attributes
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

_MAX_FLIGHTS = 10**6  # In one study: samples times abort times.


def abort_study(
    scenario: Scenario,
    times: ArrayLike,
    samples: int = 200,
    seed: int = 0,
    *,
    progress: Progress = None,
) -> xr.Dataset:
    """Fly the same dispersed samples with the scenario's abort at each of `times` (s after entry).

    The result has the summary's outputs against `abort_time` and `sample`. `success` means that the
    flight finished (so it did not climb through `stop.skip_altitude`) and did not fly past the
    target. `success_low` and `success_high` are the 95% confidence interval (Wilson's) of
    `success_rate`.
    """
    times = np.atleast_1d(np.asarray(times, float))
    if scenario.abort is None or scenario.target is None:
        raise InputError("abort: an abort study needs both [abort] and [target]; add them")
    if times.ndim > 1 or not times.size or not (times >= 0).all():
        raise InputError("times: give a list of seconds from entry, none negative")
    require_whole("samples", samples, 1, _MAX_FLIGHTS // times.size)
    require_whole("seed", seed, 0, 2**32 - 1)
    numbers = np.arange(samples, dtype=np.uint32)
    drawn = sampling.Sampler.of(scenario).draw(numbers, seed)
    # Order the flights by abort time. The flights of a chunk then abort together, so the whole
    # chunk stops running the costly nominal law.
    values = {key: np.concatenate([column] * times.size) for key, column in drawn.items()}
    flights = fly_each(scenario, values | {"abort.time": np.repeat(times, samples)}, progress)

    columns = summary_columns(flights) | {"success": (succeeded(scenario, flights), {})}
    axes = {"abort_time": (times, {"units": "s"}), "sample": (numbers, {})}
    attributes = mission_attributes(scenario.target, scenario.limits) | {"seed": seed}
    study = on_grid(columns, axes, attributes)
    hits = study["success"].sum("sample")
    low, high = wilson_interval(hits, samples)
    return study.assign(success_rate=hits / samples, success_low=low, success_high=high)


def succeeded(scenario: Scenario, flights: Summary) -> np.ndarray:
    """Whether each flight finished without passing the target (Eq. 1).

    Range is measured along the great circle from the nominal entry point to the target.
    """
    planet, target = scenario.planet, scenario.target
    assert target is not None
    aim = planet.position(target.latitude, target.longitude, 0 * target.latitude)
    course = GreatCircle.toward(*scenario.entry.cartesian(planet), aim)
    flown = course.downrange(
        planet.position(flights.latitude, flights.longitude, 0 * flights.latitude)
    )
    return np.asarray((flights.status == Status.FINISHED) & (flown <= course.downrange(aim)))
