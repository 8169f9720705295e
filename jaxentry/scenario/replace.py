"""Change a scenario's values, with the result that loading it with those values would give."""

import dataclasses
import json
import operator
import re
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.wind import Wind
from jaxentry.inputs.declared import own_quantities
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.numerics import flat
from jaxentry.numerics.namespace import is_traced, namespace
from jaxentry.scenario import keys, origin
from jaxentry.scenario.building import stamps
from jaxentry.scenario.derivation import as_nominal, believed, changed
from jaxentry.scenario.merge import merged
from jaxentry.scenario.scenario import Models, Scenario
from jaxentry.sim.interface import AbstractGuidance
from jaxentry.subsystems.attitude.failures import NO_THRUSTERS, OWN_TRIM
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

# Keys that are fixed when a flight is compiled, so that only `load` can change them.
_STATIC = re.compile(r"simulation\.|shield\.(refinement|.*\.(cells|order))$")
_NOT_A_NUMBER = "give a number in SI and radians; `load` takes units"
# Keys that choose a model, and are not kept in the scenario.
_WORDS, _CHOICES = ("atmosphere.wind.forecast", "navigation.imu.grade"), (".model", ".law")

# These hold polynomials, whose number of coefficients may change freely.
_POLYNOMIALS = ("vehicle.aero.cl", "vehicle.aero.cd", "vehicle.rarefied", "vehicle.heating")


def replace(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """The scenario with new values, in SI units and radians, at some dotted keys.

    The result is that of an override in `load`: the values are checked, guidance knows of them, and
    whatever depends on them is derived again. A single number given for a list sets every element.

    This also works under `jit`, `vmap` and `grad`. A traced value cannot be checked, and cannot
    change the integration step, the sign of lift or whether there is radiative heating. To vary the
    entry widely, load the steepest and fastest.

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
    if not numbers:
        return scenario
    derived = changed(scenario, as_nominal(numbers))
    for path in numbers:
        _check_lengths(scenario, derived, path)
    return _as_loaded(scenario, derived, numbers)


def _as_loaded(scenario: Scenario, derived: Scenario, numbers: Mapping[str, Any]) -> Scenario:
    """Load the scenario's table with the new numbers, and add what that does to `derived`."""
    before, table = scenario.origin.loaded, json.loads(scenario.origin.text)
    values = {keys.key_of(path): x for path, x in numbers.items() if _is_in_file(scenario, path)}
    # Giving a key can change other defaults, whatever its value, so a traced one is given too.
    values = {key: origin.nominal(before, key) if is_traced(x) else x for key, x in values.items()}
    values = {
        k: x if flat.is_plain(x) else flat.ravel(x) for k, x in values.items() if x is not None
    }
    if not values:
        return derived
    if stamps(table) != scenario.origin.stamps:
        warnings.warn(
            "a file that this scenario read has since changed, so the new values are checked only "
            "one by one, and the integration step is kept; load the scenario again",
            stacklevel=3,
        )
        return derived
    origin.write(table, values, dict(scenario.origin.quantities))
    after = origin.rebuilt(table)
    kept = {"is_aimed": scenario.origin.is_aimed, "drawn": scenario.origin.drawn}
    found = merged(before, after.origin.loaded, scenario, derived)
    return keys.with_values(found, {"origin": dataclasses.replace(after.origin, **kept)})


def _is_in_file(scenario: Scenario, path: str) -> bool:
    """Whether a file's key holds this number, and not a law or model that was put in since."""
    if keys.key_of(path) not in dict(scenario.origin.quantities):
        return False
    present, loaded = scenario, scenario.origin.loaded
    for name in path.split(".")[:-1]:
        present, loaded = getattr(present, name, None), getattr(loaded, name, None)
    return type(present) is type(loaded)


def _with_model(scenario: Scenario, key: str, model: Any) -> Scenario:
    if not isinstance(model, _MODELS[key]):
        raise InputError(f"{key}: give an instance of a subclass of {_MODELS[key].__name__}")
    if key.startswith("abort") and scenario.abort is None:
        raise InputError(f"{key}: this scenario has no [abort]; load it with one")
    if key == "landing" and scenario.engine is None:
        raise InputError("landing: this scenario has no [engine]; load it with one")
    if isinstance(model, AbstractGuidance) and scenario.attitude is not None:
        if model.commands_alpha or getattr(model, "alpha", None) is not None:
            raise InputError(f"{key}: {OWN_TRIM}")
        if scenario.thrusters is None:
            raise InputError(f"thrusters: {NO_THRUSTERS}")
    if isinstance(model, AbstractAtmosphere):
        old = scenario.atmosphere
        departures = {
            "density_scale": old.density_scale * model.density_scale,
            "perturbation": old.perturbation
            + _resampled(model.perturbation, old.perturbation.size),
            "stretch": old.stretch,
            "top_mach": old.top_mach,
            "wind": old.wind if model.wind is None else _perturbed_like(old.wind, model.wind),
        }
        model = keys.with_values(model, departures)  # pyright: ignore[reportArgumentType]
    scenario = _with_own_keys(keys.with_values(scenario, {key: model}), key)
    if isinstance(model, AbstractGuidance | AbstractLanding):
        return scenario
    known = believed(Models(scenario.planet, scenario.atmosphere, scenario.vehicle))
    scenario = keys.with_values(scenario, {f"onboard.{key}": keys.node(known, key)})
    vehicle = scenario.vehicle
    steered = scenario.guidance.commands_alpha or keys.find(scenario, "guidance.alpha") is not None
    trimmed = vehicle.trims_itself or vehicle.alpha is not None or steered
    if key == "vehicle.aero" and vehicle.aero.varies_with_alpha and not trimmed:
        raise InputError(
            "vehicle.alpha: missing; a model of your own has no Cm to trim with, "
            'so load the scenario with one, as {"vehicle.alpha": "40 deg"}'
        )
    return scenario


def _with_own_keys(scenario: Scenario, place: str) -> Scenario:
    """Record the units and bounds that a user's model declares, and check its values by them."""
    model = keys.node(scenario, place)
    own = {f"{place}.{name}": x for name, x in own_quantities(type(model)).items()}
    quantities = tuple((dict(scenario.origin.quantities) | own).items())
    known = dataclasses.replace(scenario.origin, quantities=quantities)
    scenario = keys.with_values(scenario, {"origin": known})
    for key in own:
        for leaf in jax.tree.leaves(keys.node(scenario, key)):
            if isinstance(leaf, str):
                raise InputError(f"{key}: {_NOT_A_NUMBER}")
            if not is_traced(leaf):
                _check_bounds(scenario, key, np.asarray(leaf, float))
    return scenario


def _resampled(profile: Any, count: int) -> Any:
    nodes = np.linspace(0, 1, count), np.linspace(0, 1, profile.size)
    return namespace(profile).interp(*nodes, profile)


def _perturbed_like(old: Wind | None, new: Wind) -> Wind:
    """The new wind with the old one's perturbation, which the dispersions still refer to."""
    if old is None or old.perturbation is None:
        return new
    names = ("perturbation", "perturbation_altitude")
    return dataclasses.replace(new, **{name: getattr(old, name) for name in names})


def _checked(scenario: Scenario, key: str, value: Any) -> Any:
    for_load = f"{key}: is not a number of this scenario; give it to `load`, which takes a scenario"
    if key in _WORDS or (isinstance(value, str) and key.endswith(_CHOICES)):
        raise InputError(for_load)
    try:
        old = keys.node(scenario, key)
    except AttributeError:
        known = keys.leaves_under(scenario, tuple(f.name for f in dataclasses.fields(scenario)))
        advice = suggest(key, known, listed=False)
        raise InputError(f"{key}: this scenario has no such number; {advice}") from None
    if key.removeprefix("limits.") in SHIELD_LIMITS and scenario.shield is None:
        raise InputError(f"shield: missing; {key} needs one")
    is_table = dataclasses.is_dataclass(old) and type(old).__module__.startswith("jaxentry.")
    settable = old is not None or key in dict(scenario.origin.quantities)
    if is_table or not settable or _STATIC.match(key) or isinstance(old, str):
        raise InputError(for_load)
    if not flat.is_plain(old) and jax.tree.structure(value) == jax.tree.structure(old):
        return value
    try:
        traced = is_traced(value)
        if isinstance(value, str | None):
            raise TypeError
        number = jnp.asarray(value, float) if traced else np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{key}: {_NOT_A_NUMBER}") from None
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
    quantity = dict(scenario.origin.quantities).get(key)
    if quantity is not None and number.size:
        for extreme in (number.min(), number.max()):
            bound = quantity.broken_bound(float(extreme))
            if bound:
                raise InputError(f"{key}: {extreme:g} in SI is impossible; it must be {bound}")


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
