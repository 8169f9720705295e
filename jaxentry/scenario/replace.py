"""Change a scenario's values in a way that also works under `jit`, `vmap` and `grad`."""

import dataclasses
import functools
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from jaxentry.arrival.entry_source import ENTRY_SOURCES, source_table
from jaxentry.compiled.internals import is_tracing
from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.wind import Wind
from jaxentry.guidance.npc.phases import ALIGNMENT_RATIO
from jaxentry.guidance.parts.lateral.predictive import FADE_RATIO, FINAL_RATIO
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.numerics import flat
from jaxentry.scenario import keys, origin
from jaxentry.scenario.scenario import Models, Scenario
from jaxentry.scenario.sections.deorbit import checked_entry
from jaxentry.scenario.sections.root import UNKNOWN_ONBOARD, nominal
from jaxentry.sim.interface import AbstractGuidance
from jaxentry.sim.mission import Entry
from jaxentry.sim.setup import AnySetup, Setup
from jaxentry.subsystems.engine.interface import AbstractLanding
from jaxentry.subsystems.shield.limits import SHIELD_LIMITS
from jaxentry.vehicle.aerodynamics import AbstractAerodynamics
from jaxentry.vehicle.heating import AbstractHeating

_MODELS = {
    "atmosphere": AbstractAtmosphere,
    "vehicle.aero": AbstractAerodynamics,
    "vehicle.heating": AbstractHeating,
    "guidance": AbstractGuidance,
    "abort.guidance": AbstractGuidance,
    "landing": AbstractLanding,
}

# Each link is (key, follower, ratio): the follower's default is the ratio times the key's value.
# "{}" stands for the path of a guidance law.
_LAW_LINKS = [
    *(
        (f"entry.{field.name}", f"{{}}.entry.{field.name}", 1.0)
        for field in dataclasses.fields(Entry)
    ),
    ("stop.speed", "{}.phases.alignment_speed", ALIGNMENT_RATIO),
    ("stop.speed", "{}.lateral.final_speed", FINAL_RATIO),
    ("stop.speed", "{}.lateral.fade_speed", FINAL_RATIO * FADE_RATIO),
    ("{}.lateral.final_speed", "{}.lateral.fade_speed", FADE_RATIO),
    ("{}.lateral.fade_speed", "{}.lateral.final_speed", 1 / FADE_RATIO),
    *(
        (f"{{}}.predictor.{name}", f"{{}}.lateral.predictor.{name}", 1.0)
        for name in (
            "steps",
            "max_step",
            "replan_period",
            "replan_share",
            "least_period",
            "horizon",
            "loft_price",
        )
    ),
]
_LINKS = [
    ("vehicle.bank_limits.rcs_acceleration", "vehicle.bank_limits.surface_acceleration", 1.0),
    *(
        (key.format(law), follower.format(law), ratio)
        for law in ("guidance", "abort.guidance")
        for key, follower, ratio in _LAW_LINKS
    ),
]

# Guidance has these only if the wind is a forecast.
_FORECAST = tuple(f"onboard.atmosphere.wind.{name}" for name in ("altitude", "east", "north"))
# The onboard models include separations only if there is an engine, which this key detects.
_ENGINE = "onboard.engine.thrust"

# Keys that are fixed when a flight is compiled, so that only `load` can change them.
_STATIC = re.compile(r"simulation\.|shield\.(refinement|.*\.(cells|order))$")

# These hold polynomials, whose number of coefficients may change freely.
_POLYNOMIALS = ("vehicle.aero.cl", "vehicle.aero.cd", "vehicle.rarefied", "vehicle.heating")


def replace(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """The scenario with new values, in SI units and radians, at some dotted keys.

    This works under `jit`, `vmap` and `grad`. As with an override in `load`, guidance knows of the
    change: the onboard models are updated, and so is any default that is derived from the key. A
    single number given for a list sets every element. Changing a key of `[deorbit]` or
    `[entry_state]` moves the entry state, but changing the target or the planet does not.

    The keys "atmosphere", "vehicle.aero", "vehicle.heating", "guidance", "abort.guidance" and
    "landing" take a model or a law of your own. A new atmosphere keeps the scenario's wind and
    density scale.
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(f"replace takes a Scenario, not {type(scenario).__name__}")
    for key in (key for key in values if key in _MODELS):
        scenario = _with_model(scenario, key, values[key])
    numbers = {
        keys.path_of(key): _checked(scenario, key, value)
        for key, value in values.items()
        if key not in _MODELS
    }
    changed = overridden(scenario, numbers)
    for path in numbers:
        _check_lengths(scenario, changed, path)
    if source_table(numbers) and not is_tracing():
        _check_entry(changed)
    return changed


def overridden(scenario: AnySetup, values: Mapping[str, Any]) -> AnySetup:
    """As `replace`, for numbers that have already been checked."""
    return keys.with_values(scenario, with_consequences(scenario, values))


def with_consequences(scenario: Setup, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, plus new values for the defaults and onboard copies that depend on them."""
    return consequences(functools.partial(_number, scenario), values)


def linked_numbers(scenario: Setup) -> dict[str, Any]:
    """The values, by key, that `consequences` may look up in a scenario."""
    linked = (name for key, follower, _ in _LINKS for name in (key, follower))
    return {key: _number(scenario, key) for key in (*ENTRY_SOURCES, *_FORECAST, _ENGINE, *linked)}


def consequences(number_at: Callable[[str], Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """As `with_consequences`; `number_at` returns the scenario's value at a key, or None."""
    moved, table = dict(values), source_table(values)
    if table is not None:
        # `with_values` will add this shift, so subtract it from any entry key that is given.
        shift = keys.shift_of(number_at(table), values)
        moved |= {key: values[key] - change for key, change in shift.items() if key in values}
        values = {key: number_at(key) + change for key, change in shift.items()} | dict(values)
    for key, follower, ratio in _LINKS:
        if key not in values or follower in values:
            continue
        old, following = number_at(key), number_at(follower)
        if old is not None and following is not None:
            # If the follower is still at its default ratio, assume that the user did not set it.
            is_default = jnp.isclose(following, ratio * old, rtol=1e-12, atol=0)
            otherwise = moved.get(follower, following)
            moved[follower] = jnp.where(is_default, ratio * values[key], otherwise)
    return moved | {f"onboard.{k}": x for k, x in moved.items() if _is_known_onboard(number_at, k)}


def _is_known_onboard(number_at: Callable[[str], Any], key: str) -> bool:
    if f"onboard.{key}" in _FORECAST:
        return number_at(f"onboard.{key}") is not None
    if key.startswith(("engine.", "separations.")):
        return number_at(_ENGINE) is not None
    if key.startswith((*UNKNOWN_ONBOARD, "atmosphere.perturbation")):
        return False
    return key.startswith(("planet.", "atmosphere.", "vehicle.", "parachutes."))


def _number(scenario: Setup, key: str) -> Any:
    try:
        return (keys.node if key in ENTRY_SOURCES else keys.leaf)(scenario, key)
    except AttributeError:
        return None


def _with_model(scenario: Scenario, key: str, model: Any) -> Scenario:
    if not isinstance(model, _MODELS[key]):
        raise InputError(f"{key}: give an instance of a subclass of {_MODELS[key].__name__}")
    if key.startswith("abort") and scenario.abort is None:
        raise InputError(f"{key}: this scenario has no [abort]; load it with one")
    if key == "landing" and scenario.engine is None:
        raise InputError("landing: this scenario has no [engine]; load it with one")
    if isinstance(model, AbstractAtmosphere):
        old = scenario.atmosphere
        departures = {
            "density_scale": old.density_scale * model.density_scale,
            "perturbation": old.perturbation + model.perturbation,
            "stretch": old.stretch,
            "top_mach": old.top_mach,
            "wind": old.wind if model.wind is None else _perturbed_like(old.wind, model.wind),
        }
        model = keys.with_values(model, departures)  # pyright: ignore[reportArgumentType]
    scenario = keys.with_values(scenario, {key: model})
    if isinstance(model, AbstractGuidance | AbstractLanding):
        return scenario
    believed = nominal(Models(scenario.planet, scenario.atmosphere, scenario.vehicle))
    scenario = keys.with_values(scenario, {f"onboard.{key}": keys.node(believed, key)})
    vehicle = scenario.vehicle
    steered = scenario.guidance.commands_alpha or _number(scenario, "guidance.alpha") is not None
    trimmed = vehicle.trims_itself or vehicle.alpha is not None or steered
    if key == "vehicle.aero" and vehicle.aero.varies_with_alpha and not trimmed:
        raise InputError(
            "vehicle.alpha: missing; a model of your own has no Cm to trim with, "
            'so load the scenario with one, as {"vehicle.alpha": "40 deg"}'
        )
    return scenario


def _perturbed_like(old: Wind | None, new: Wind) -> Wind:
    """The new wind with the old one's perturbation, which the dispersions still refer to."""
    if old is None or old.perturbation is None:
        return new
    names = ("perturbation", "perturbation_altitude")
    return dataclasses.replace(new, **{name: getattr(old, name) for name in names})


def _checked(scenario: Scenario, key: str, value: Any) -> Any:
    if key in ("atmosphere.wind.forecast", "navigation.imu.grade"):
        raise InputError(f"{key}: is not a number of this scenario; give it to `load` instead")
    try:
        old = keys.node(scenario, key)
    except AttributeError:
        known = keys.leaves_under(scenario, tuple(f.name for f in dataclasses.fields(scenario)))
        advice = suggest(key, known, listed=False)
        raise InputError(f"{key}: this scenario has no such number; {advice}") from None
    if key.removeprefix("limits.") in SHIELD_LIMITS and scenario.shield is None:
        raise InputError(f"shield: missing; {key} needs one")
    is_table = dataclasses.is_dataclass(old) and type(old).__module__.startswith("jaxentry.")
    settable = old is not None or key.startswith(("limits.", "stop.", "entry."))
    if is_table or not settable or _STATIC.match(key) or isinstance(old, str):
        raise InputError(f"{key}: is not a number of this scenario; give it to `load` instead")
    if not flat.is_plain(old) and jax.tree.structure(value) == jax.tree.structure(old):
        return value
    try:
        traced = any(isinstance(x, Tracer) for x in jax.tree.leaves(value))
        if isinstance(value, str | None):
            raise TypeError
        number = jnp.asarray(value, float) if traced else np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{key}: give a number in SI and radians; `load` takes units") from None
    shape = np.shape(keys.leaf(scenario, key))
    if number.ndim not in (0, len(shape)) or (not flat.is_plain(old) and number.shape != shape):
        raise InputError(f"{key}: has shape {shape}, not {number.shape}; batch with jax.vmap")
    if not traced:
        _check_bounds(scenario, key, np.asarray(number))
    if isinstance(old, int):  # A count or a flag in a user's law stays a Python value.
        return value
    return number if number.ndim else number + np.zeros(shape)


def _check_bounds(scenario: Scenario, key: str, number: np.ndarray) -> None:
    if not np.isfinite(number).all():
        raise InputError(f"{key}: must be finite")
    quantity = origin.declared_quantities(scenario).get(key)
    if quantity is not None and number.size:
        for extreme in (number.min(), number.max()):
            bound = quantity.broken_bound(float(extreme))
            if bound:
                raise InputError(f"{key}: {extreme:g} in SI is impossible; it must be {bound}")


def _check_entry(scenario: Scenario) -> None:
    if scenario.deorbit is not None:
        checked_entry(scenario.deorbit)
    elif scenario.entry.altitude < 0:
        raise InputError("entry_state: the position is underground; give it in metres")


def _check_lengths(before: Scenario, after: Scenario, path: str) -> None:
    """Raise if a list has changed its length and the parallel lists in its table have not."""
    old, new = np.shape(keys.leaf(before, path)), np.shape(keys.leaf(after, path))
    if old == new or (len(old) == 1 and path.startswith(_POLYNOMIALS)):
        return
    table = path.rpartition(".")[0]
    for field in dataclasses.fields(operator.attrgetter(table)(before)):
        other = f"{table}.{field.name}"
        was, now = (np.shape(keys.leaf(scenario, other)) for scenario in (before, after))
        if flat.is_plain(keys.node(before, other)) and was == old and now != new:
            raise InputError(f"{path}: has {new[0]} values; give one for each of {other}")
