"""Support stores from releases that took `apoapsis_altitude` and Δv from the osculating orbit.

Those outputs otherwise describe the apoapsis that is reached under J2. Samples that are added to
such a store are converted to the osculating definition, so that no column has two meanings.
"""

import dataclasses
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxentry.dispersion.running.job import Job
from jaxentry.dispersion.sampling import Values
from jaxentry.environment.orbit import Burns, burns, inertial_velocity, osculating_orbit
from jaxentry.scenario.keys import with_values
from jaxentry.sim.mission import Entry

NOTICE = (
    "its apoapsis_altitude and delta_v are those of the osculating orbit at the exit, as are those "
    "of any samples added to it; use a new path for the apoapsis that is reached under J2"
)


def is_held_by(stored: xr.Dataset) -> bool:
    """Whether a stored dataset uses the osculating definition."""
    return "apoapsis_altitude" in stored and "osculating_apoapsis_altitude" not in stored


def restated(job: Job, block: xr.Dataset) -> xr.Dataset:
    """A block of complete samples, with the apoapsis and burns of the osculating orbit."""
    outputs = {"apoapsis_altitude": block["osculating_apoapsis_altitude"].values}
    if job.scenario.target_orbit is not None:
        needed = _burns(job, block)
        outputs["delta_v"] = np.sum(needed, axis=0)
        outputs |= {f"delta_v_{name}": burn for name, burn in needed._asdict().items()}
    shape = block["status"].shape
    return block.assign({k: block[k].copy(data=np.reshape(x, shape)) for k, x in outputs.items()})


def _burns(job: Job, block: xr.Dataset) -> Burns:
    """The burns from each flight's final state, using that sample's planet and target orbit."""

    def column(name: str) -> Any:
        if name not in block:
            return None
        values = block[name].values.ravel().astype(float)
        return np.radians(values) if block[name].attrs["units"] == "deg" else values

    def of_flight(end: Entry, values: Values) -> Burns:
        scenario = with_values(job.scenario, values)
        planet, target = scenario.planet, scenario.target_orbit
        assert target is not None
        position, velocity = end.cartesian(planet)
        orbit = osculating_orbit(planet, position, inertial_velocity(planet, position, velocity))
        return burns(planet, orbit, target)

    flights = block["sample"].values[:, None] * job.points + np.arange(job.points)
    ends = Entry(*(column(field.name) for field in dataclasses.fields(Entry)))
    return jax.vmap(of_flight)(ends, job.values_at(flights.ravel().astype(np.uint32)))
