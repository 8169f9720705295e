"""`shield_response`: a heat shield's response to a given heating history, without a flight."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.formatting.labels import file_attributes
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.inputs.schema import Section, array, validate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.results.flight import Flight
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.shield import grid, keys, response
from jaxentry.subsystems.shield.layer import Shield
from jaxentry.subsystems.shield.response import Response
from jaxentry.subsystems.shield.system import TOO_FAST
from jaxentry.subsystems.shield.wall import Heating
from jaxentry.subsystems.status import Status
from jaxentry.vehicle.heating import Flow

Columns = dict[str, np.ndarray]

_DRIVERS = ("heat_rate", "film_coefficient", "surface_temperature")
_COLUMNS = ("time", *_DRIVERS, "recovery_enthalpy", "radiative_heat_rate", "pressure")
# Steps are this many times shorter than in a flight, because a given history may have jumps.
_STEP_REFINEMENT = 4
_MAX_STEPS = 10**6  # More than this suggests that the times are not in seconds.
_BLOCK = 256  # Steps in one call, so that histories of any length share one program.
_UNITS = {
    "surface_temperature": "K",
    "bondline_temperature": "K",
    "recession": "m",
    "gas_flux": "kg/m^2/s",
    "char_flux": "kg/m^2/s",
    "conducted_heat_rate": "W/m^2",
    "temperature": "K",
    "density": "kg/m^3",
    "depth": "m",
    "width": "m",
}


class _File(Section):
    shield: keys.Shield
    """The heat shield, with the same keys as a scenario's `[shield]` table."""


@machine.on_the_host
def shield_response(
    shield: Scenario | Mapping[str, Any],
    heating: Flight | Mapping[str, Any],
    *,
    soak: bool = True,
    planet: str | None = None,
) -> xr.Dataset:
    """A heat shield's temperatures against depth and time, under a given heating history.

    `shield` is a scenario that has a shield, or the keys of `[shield]` as a dict. For a dict,
    `planet` names the atmosphere that the shield is in; the default is the flight's planet, or else
    the Earth. `heating` is a flight, or a mapping of columns in SI with `time` and one of these:

    - `heat_rate`: the cold-wall heat rate. If `recovery_enthalpy` is given too, the convective part
      is corrected for the hot wall. An ablator needs that enthalpy.
    - `film_coefficient`, with `recovery_enthalpy`. The enthalpy is zero for still air at 298 K.
    - `surface_temperature`: imposed on the surface, which then does not recede.

    With `heat_rate`, the optional `radiative_heat_rate` is the part of it that is radiation, as in
    a flight's history. With `film_coefficient`, it is added to the convective heating. An ablator
    also needs `pressure`. A column may be a single number. Otherwise it is interpolated linearly,
    and a repeated time makes a jump. With `soak`, the run continues after the history ends, with
    the surface only radiating, until every layer's temperature has peaked.

    Against `time`, the result has `surface_temperature`, `bondline_temperature`, `recession`,
    `gas_flux`, `char_flux` and `conducted_heat_rate`. Against `time` and `cell`, it has
    `temperature`, `density`, `width` and `depth`. Depth is measured from the original surface.
    Against `time` and `layer`, it has the `layer_temperature` at each layer's front, where it is
    hottest. There is a warning if that passes the layer's `max_temperature`.
    """
    is_flight = isinstance(heating, Flight)
    history = heating.to_xarray() if is_flight else None
    model = _shield(shield, planet or ("earth" if history is None else history.attrs.get("planet")))
    columns = _checked(heating, model) if history is None else _flown(history)
    max_step = response.max_step(model) / _STEP_REFINEMENT
    times = _divided(columns["time"], max_step)
    middle = (times[:-1] + times[1:]) / 2
    at = {name: np.interp(middle, columns["time"], x) for name, x in columns.items()}
    offered = _of_flight(model, at) if is_flight else _of_columns(model, at)

    state, rows = _run(model, response.initial(model), offered, np.diff(times))
    if (np.diff(rows["recession"]) / np.diff(times)).max() > response.max_recession_rate(max_step):
        warnings.warn(f"the surface recedes {TOO_FAST}", stacklevel=2)
    if soak:
        steps = np.asarray(grid.soak_steps(model))
        nothing = Heating.of_soak(offered.pressure[-1] + 0 * steps)
        state, later = _run(model, state, nothing, steps, response.SOAK_THETA)
        rows = {name: np.concatenate([x, later[name][1:]]) for name, x in rows.items()}
        times = np.concatenate(
            [times, times[-1] + np.cumsum(steps) - (1 - response.SOAK_THETA) * steps]
        )

    status = Status.FINISHED if np.isfinite(rows["temperature"]).all() else Status.NOT_FINITE
    status = Status.BURNT_THROUGH if response.has_burnt_through(model, state) else status
    status = Status.NO_SURFACE_DATA if response.has_left_its_table(state) else status
    if status is not Status.FINISHED:
        advice = "check the heating's units" if status is Status.NOT_FINITE else status.advice
        warnings.warn(f"{status.label}: {advice}", stacklevel=2)
    attributes = {"status": status.label, "heating_end": columns["time"][-1]} | file_attributes()
    variables = {
        k: (("time", "cell")[: rows[k].ndim], rows[k], {"units": x}) for k, x in _UNITS.items()
    }
    fronts = rows["layer_temperature"]
    variables["layer_temperature"] = ("time", "layer"), fronts, {"units": "K"}
    for (name, layer), peak in zip(model.layers, fronts.max(axis=0), strict=True):
        limit = layer.max_temperature
        if limit is not None and peak > limit:
            problem = f"reached {peak:,.0f} K, over its max_temperature of {limit:,.0f} K"
            warnings.warn(f"the layer {name} {problem}", stacklevel=2)
    coordinates = {"time": ("time", times, {"units": "s"}), "layer": [x for x, _ in model.layers]}
    return xr.Dataset(variables, coordinates, attributes)


def _shield(given: Scenario | Mapping[str, Any], planet: str | None) -> Shield:
    if isinstance(given, Scenario):
        if given.shield is None:
            raise InputError("shield: missing; this scenario has no [shield]")
        return given.shield

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: plain(inner) for name, inner in value.items()}
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return validate(_File, {"shield": plain(given)}).shield.build(planet)


def _flown(history: xr.Dataset) -> Columns:
    columns = {name: history[name].values for name in ("time", "heat_rate", *Flow._fields)}
    radiative = history.get("radiative_heat_rate", 0 * history["heat_rate"])
    return columns | {"radiative_heat_rate": np.asarray(radiative)}


def _checked(given: Any, shield: Shield) -> Columns:
    if not hasattr(given, "keys"):
        raise InputError('heating: give a flight, or columns, as {"time": ..., "heat_rate": ...}')
    names = list(dict.fromkeys([*given, *(["time"] if "time" in given else [])]))
    for name in (name for name in names if name not in _COLUMNS):
        raise InputError(f"heating: unknown column {name!r}; {suggest(str(name), _COLUMNS)}")
    if sum(name in names for name in _DRIVERS) != 1:
        raise InputError(f"heating: give exactly one of {', '.join(_DRIVERS)}")
    is_ablator, is_imposed = shield.outer.charring is not None, "surface_temperature" in names
    needed = {
        "time": True,
        "pressure": is_ablator,
        "recovery_enthalpy": "film_coefficient" in names or (is_ablator and not is_imposed),
    }
    for name in (name for name, is_needed in needed.items() if is_needed and name not in names):
        raise InputError(f"heating: {name} is missing, and this shield and heating need it")
    for name in {"recovery_enthalpy", "radiative_heat_rate"} & set(names) if is_imposed else ():
        raise InputError(f"heating: {name} has no effect beside surface_temperature; remove it")
    columns, shape = {}, np.shape(given["time"])
    for name in names:
        try:
            columns[name] = values = np.broadcast_to(np.asarray(given[name], float), shape)
        except (TypeError, ValueError):
            raise InputError(
                f"heating: give {name} as one number in SI, or one for each time"
            ) from None
        may_be_negative = name == "time" or (
            name == "recovery_enthalpy" and "heat_rate" not in names
        )
        if not np.isfinite(values).all() or ((values < 0).any() and not may_be_negative):
            raise InputError(f"heating: {name} must be finite, and not negative")
    if np.any(columns.get("radiative_heat_rate", 0) > columns.get("heat_rate", np.inf)):
        raise InputError("heating: radiative_heat_rate is over heat_rate, which must include it")
    steps = np.diff(columns["time"].ravel())
    if len(shape) != 1 or not steps.any() or (steps < 0).any():
        raise InputError("heating: time must be a list of two or more times that rise")
    return columns


def _divided(times: np.ndarray, max_step: float) -> np.ndarray:
    """The times, with each interval divided evenly into steps no longer than `max_step`."""
    times = np.unique(times)
    counts = np.ceil(np.diff(times) / max_step * (1 - 1e-9))
    if counts.sum() > _MAX_STEPS:
        raise InputError(f"heating: takes over {_MAX_STEPS:,} steps; is the time in seconds?")
    return np.interp(np.arange(counts.sum() + 1), np.cumsum([0, *counts]), times)


def _of_flight(shield: Shield, at: Any) -> Heating:
    radiative = at["radiative_heat_rate"]
    convective = np.maximum(at["heat_rate"] - radiative, 0)
    return Heating.of_flight(shield, convective, radiative, Flow._make(map(at.get, Flow._fields)))


def _of_columns(shield: Shield, at: Any) -> Heating:
    zero, scale = 0 * at["time"], shield.heating_scale
    enthalpy, film = at.get("recovery_enthalpy", zero), at.get("film_coefficient", zero)
    radiative, pressure = at.get("radiative_heat_rate", zero), at.get("pressure", zero)
    rate = at["heat_rate"] - radiative if "heat_rate" in at else film * enthalpy
    if "heat_rate" in at:
        film = np.divide(rate, enthalpy, out=zero.copy(), where=enthalpy > 0)
    return Heating(
        scale * rate, scale * film, scale * radiative, pressure, at.get("surface_temperature")
    )


def _run(
    shield: Shield, state: Response, heating: Heating, steps: np.ndarray, theta: float = 1.0
) -> tuple[Response, Columns]:
    """Advance the shield from `state`, and return its last state and its history.

    The last block is padded with steps of zero length.
    """
    parts = []
    padding = -(steps.size + 1) % _BLOCK + 1
    inputs = jax.tree.map(lambda x: np.pad(np.asarray(x, float), (0, padding), "edge"), heating)
    inputs = inputs, np.pad(steps, (0, padding))
    for start in range(0, steps.size + padding, _BLOCK):
        own, lengths = jax.tree.map(lambda x, start=start: x[start : start + _BLOCK], inputs)
        state, rows = _block(shield, state, own, lengths, array(theta))
        parts.append(rows)
    return state, jax.tree.map(lambda *x: np.concatenate(x)[: steps.size + 1], *parts)


@program("the shield")
def _block(shield: Shield, start: Response, heating: Heating, steps: Column, theta: Scalar) -> Any:
    def step(last: Response, inputs: tuple[Heating, Column]) -> tuple[Response, dict[str, Any]]:
        return response.advance(shield, last, *inputs, theta), _row(shield, last)

    return jax.lax.scan(step, start, (heating, steps))


def _row(shield: Shield, now: Response) -> dict[str, Any]:
    width = grid.widths(shield, now.recession)
    densities = [jnp.full(layer.cells, layer.density) for layer in shield.stack]
    if now.unreacted is not None:
        densities[0] = shield.outer.densities(now.unreacted)
    fronts = now.surface.temperature, now.bondline_temperature, *now.deeper_temperatures
    return {
        "layer_temperature": jnp.stack(fronts[: len(shield.stack)]),
        "surface_temperature": now.surface.temperature,
        "bondline_temperature": now.bondline_temperature,
        "recession": now.recession,
        "gas_flux": now.gas_flux,
        "char_flux": now.surface.char_flux,
        "conducted_heat_rate": now.conducted,
        "temperature": now.temperature,
        "density": jnp.concatenate(densities),
        "depth": now.recession + jnp.cumsum(width) - width / 2,
        "width": width,
    }
