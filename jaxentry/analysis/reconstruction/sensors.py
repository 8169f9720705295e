"""`record`: what a simulated flight's sensors would have recorded."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array
from scipy import interpolate

from jaxentry.analysis.reconstruction.model import readings, truth_of
from jaxentry.analysis.reconstruction.record import FIELDS, MAX_ROWS, Noises, parsed_noises
from jaxentry.analysis.reconstruction.screening import first_event
from jaxentry.arrival.entry_source import ENTRY_UNITS
from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.flight.fly import as_flown
from jaxentry.formatting.labels import file_attributes, labelled
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import array
from jaxentry.numerics.types import Column
from jaxentry.numerics.vector import Vector
from jaxentry.results.flight import fly
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.mission import Entry
from jaxentry.sim.state import Attitude, State


@machine.on_the_host
def record(scenario: Scenario, noise: Noises, *, period: float = 1.0, seed: int = 0) -> xr.Dataset:
    """Fly a scenario, and return the columns that `noise` names, each with that noise added.

    `noise` is as for `reconstruct`. There is a row every `period` seconds, up to the first
    parachute, separation or ignition. Pass a `sample`, so that there is something to find.
    """
    noises, history = parsed_noises(noise), fly(scenario).to_xarray()
    history = history.sel(time=slice(first_event(history)))
    flown = history["time"].values
    if not period > 0 or flown[-1] / period > MAX_ROWS:
        raise InputError(f"period: must be above zero, and give at most {MAX_ROWS:,} rows")
    time, names = np.arange(0, flown[-1], period), (*ENTRY_UNITS, "bank", "bank_rate", "alpha")
    rows: dict[str, Any] = {
        str(name): np.radians(x.values) if x.attrs["units"].startswith("deg") else x.values
        for name, x in history[list(names)].items()
    }
    if "total_alpha" in history:  # A rigid body's loads are those of this angle.
        rows["alpha"] = np.copysign(np.radians(history["total_alpha"].values), rows["alpha"].mean())
    motion = Entry(**{name: rows[name] for name in ENTRY_UNITS}, bank=None).cartesian(
        scenario.planet
    )
    position, velocity = (np.asarray(x.as_array()).T for x in motion)
    between = (
        interpolate.CubicHermiteSpline(flown, position, velocity)(time),
        interpolate.CubicSpline(flown, velocity)(time),
        interpolate.CubicHermiteSpline(flown, np.unwrap(rows["bank"]), rows["bank_rate"])(time),
        np.interp(time, flown, rows["alpha"]),
    )
    law, random = scenario.guidance, np.random.default_rng(seed)
    is_commanded = law.commands_alpha or getattr(law, "alpha", None) is not None
    is_commanded |= scenario.attitude is not None
    # Rows are padded to a power of two, so that flights of any length share a few programs.
    size = 2 ** int(np.ceil(np.log2(time.size)))
    padded = (array(np.resize(x, (size, *x.shape[1:]))) for x in between)
    true, columns = _read(as_flown(scenario), jnp.asarray(is_commanded), *padded), {}
    for name, own in noises.items():
        values = np.asarray(true[name])[: time.size]
        values = values + own.at(values) * random.standard_normal(time.size)
        columns[name] = "time", *labelled(values, FIELDS[name].units)
    return xr.Dataset(columns, {"time": ("time", time, {"units": "s"})}, file_attributes())


@program("the sensors")
def _read(
    scenario: Scenario,
    is_commanded: Array,
    position: Array,
    velocity: Array,
    bank: Column,
    alpha: Column,
) -> dict[str, Array]:
    def row(position: Array, velocity: Array, bank: Array, alpha: Array) -> dict[str, Array]:
        state = State(Vector(*position), Vector(*velocity), heat_load=0 * bank)
        return readings(truth_of(scenario), state, Attitude(bank, 0 * bank, alpha, is_commanded))

    return jax.vmap(row)(position, velocity, bank, alpha)
