"""Give a scenario new numbers, and derive again those that follow from them.

`changed` is the part of loading that can be traced. A grid point, a dispersed sample and a trial
point of a search all go through it. What it cannot do is check the values, or change the shape of
the program; `replace` does that, by loading.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import equinox as eqx
import numpy as np

from jaxentry.arrival.deorbit import Deorbit
from jaxentry.arrival.entry_source import ENTRY_SOURCES, ENTRY_UNITS, SOURCE_INPUTS, entry_shift
from jaxentry.environment.orbit import TargetOrbit
from jaxentry.guidance.apollo.law import Apollo
from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.assembly import AbstractPredictorCorrector, shares_predictor
from jaxentry.inputs.declared import hook
from jaxentry.numerics.namespace import namespace
from jaxentry.numerics.types import ScalarLike
from jaxentry.scenario import keys
from jaxentry.scenario.scenario import NOMINAL, Derivation, Models, Scenario
from jaxentry.sim.mission import Entry, Limits, Stop
from jaxentry.sim.setup import AnySetup
from jaxentry.subsystems.parachutes.steering import steering_stop

Values = Mapping[str, Any]

# Errors that cannot be known before the flight, and their values in the onboard models.
UNKNOWN_ERRORS = {
    "vehicle.cl_offset": 0.0,
    "vehicle.cd_offset": 0.0,
    "vehicle.cl_scale": 1.0,
    "vehicle.cd_scale": 1.0,
    "atmosphere.density_scale": 1.0,
}
_UNKNOWN_PROFILES = ("atmosphere.perturbation", "atmosphere.wind.perturbation")
_LAWS = ("guidance", "abort.guidance")
# The keys, by their first part, on which a law's defaults may depend.
_LAW_INPUTS = ("guidance.", "abort.", "stop.", "onboard.")
_GIVEN = np.asarray(math.inf)
_ROUNDING = 1e-12  # Relative. A stored scenario's numbers may come from another machine.


def as_nominal(values: Values) -> dict[str, Any]:
    """The values, marked so that `changed` takes them as an override would."""
    return {NOMINAL + key: value for key, value in values.items()}


def changed(scenario: AnySetup, values: Values) -> AnySetup:
    """The scenario with new values, in SI and radians.

    Those marked by `as_nominal` are set first, and guidance knows of them. The others are errors in
    the truth, as a dispersion draws them.
    """
    if not isinstance(scenario, Scenario) or scenario.derivation is None:
        return keys.with_values(scenario, values)
    told = {k.removeprefix(NOMINAL): x for k, x in values.items() if k.startswith(NOMINAL)}
    drawn = {key: x for key, x in values.items() if not key.startswith(NOMINAL)}
    found: Any = scenario
    if told:
        found = _set(found, scenario.derivation.unshifted, is_known=False)
        found = with_offsets(_set(found, told, is_known=True))
    return cast("AnySetup", _set(found, drawn, is_known=False))


def with_offsets(scenario: Scenario) -> Scenario:
    """The scenario with its constant errors added to the truth."""
    derivation = _derivation(scenario)
    unshifted = {key: keys.leaf(scenario, key) for key in derivation.offsets}
    shifted = {key: derivation.offsets[key].added_to(x) for key, x in unshifted.items()}
    return _set(keys.with_values(scenario, {"derivation.unshifted": unshifted}), shifted, False)


def recorded(scenario: Scenario, is_given: Callable[[str], bool]) -> Scenario:
    """A scenario that has just been built, with a record of which numbers are at their defaults."""

    def said(path: str, otherwise: ScalarLike) -> ScalarLike:
        return keys.node(scenario, path) if is_given(path) else otherwise

    derived = _bank_defaults(scenario) | _law_defaults(scenario, said)
    if scenario.deorbit or scenario.entry_state:
        derived |= {f"entry.{name}": getattr(scenario.entry, name) for name in ENTRY_UNITS}
    defaults = {}
    for path, value in derived.items():
        is_own = is_given(path) or is_given(path.removeprefix("onboard."))
        follows = not is_own and np.equal(keys.node(scenario, path), value)
        defaults[path] = np.asarray(value, float) if follows else _GIVEN
    for path in keys.leaves_under(scenario, ("onboard",)):
        if is_given(keys.key_of(path)):
            defaults[path] = _GIVEN
    return keys.with_values(scenario, {"derivation": Derivation(defaults, {}, {})})


def believed(truth: Models) -> Models:
    """The onboard models: the true ones, without the errors that guidance cannot know."""
    exact = {key: np.full(np.shape(keys.node(truth, key)), x) for key, x in UNKNOWN_ERRORS.items()}
    wind = truth.atmosphere.wind and truth.atmosphere.wind.known()
    return keys.with_values(truth, exact | {"atmosphere.wind": wind})  # pyright: ignore


def _context(scenario: Scenario) -> Context:
    return context_of(
        scenario.entry, scenario.stop, scenario.limits, scenario.onboard, scenario.target_orbit
    )


def context_of(
    entry: Entry, stop: Stop, limits: Limits, onboard: Models, target_orbit: TargetOrbit | None
) -> Context:
    """What a law's defaults may depend on."""
    steered = steering_stop(stop, onboard.parachutes, onboard.vehicle)
    models = onboard.vehicle, onboard.planet, onboard.atmosphere
    return Context(entry, steered, limits, *models, target_orbit)


def _derivation(scenario: Scenario) -> Derivation:
    assert scenario.derivation is not None
    return scenario.derivation


def _set(scenario: Scenario, values: Values, is_known: bool) -> Scenario:
    values = {keys.path_of(key): value for key, value in values.items()}
    if is_known:
        scenario = _marked_as_given(scenario, values)
    copies = _copies(scenario, values, is_known)
    paths = [*values, *copies]
    before, scenario = scenario, keys.with_values(scenario, copies | values)
    if any(path.startswith(SOURCE_INPUTS) for path in values):
        scenario = _with_entry_moved(before, scenario, is_known)
    if any(".bank_limits." in path for path in paths):
        scenario = _followed(scenario, _bank_defaults(scenario))
    if any(path.startswith(_LAW_INPUTS) for path in paths):

        def said(path: str, otherwise: ScalarLike) -> ScalarLike:
            follows, value = _follows(scenario, path), keys.node(scenario, path)
            return namespace(follows, otherwise, value).where(follows, otherwise, value)

        return _followed(scenario, _law_defaults(scenario, said))
    return scenario


def _marked_as_given(scenario: Scenario, values: Values) -> Scenario:
    defaults = _derivation(scenario).defaults
    given = [path for path in values if path in defaults or path.startswith("onboard.vehicle.")]
    given += [f"onboard.{x}" for x in given if x.startswith("vehicle.") and _is_told(scenario, x)]
    marked = defaults | dict.fromkeys(given, _GIVEN)
    return keys.with_values(scenario, {"derivation.defaults": marked})


def _copies(scenario: Scenario, values: Values, is_known: bool) -> dict[str, Any]:
    """New values for the copies that guidance holds of some numbers."""
    links = []
    for place in _LAWS:
        law = keys.find(scenario, place)
        if isinstance(law, AbstractPredictorCorrector):
            if shares_predictor(law.lateral, law.predictor):
                links.append((f"{place}.predictor.", f"{place}.lateral.predictor."))
        elif is_known and isinstance(law, Apollo):
            links.append(("entry.", f"{place}.entry."))
    copies = {
        copy + path.removeprefix(source): value
        for source, copy in links
        for path, value in values.items()
        if path.startswith(source)
    }
    onboard = {f"onboard.{k}": x for k, x in values.items() if is_known and _is_told(scenario, k)}
    return copies | onboard


def _is_told(scenario: Scenario, path: str) -> bool:
    """Whether the onboard models hold a copy of this true number."""
    defaults = _derivation(scenario).defaults
    has_its_own = f"onboard.{path}" in defaults and path not in defaults
    if path in UNKNOWN_ERRORS or path.startswith(_UNKNOWN_PROFILES) or has_its_own:
        return False
    return keys.find(scenario.onboard, path.rpartition(".")[0]) is not None


def _with_entry_moved(before: Scenario, scenario: Scenario, is_known: bool) -> Scenario:
    """Add the change in the entry state that a deorbit or a published state gives.

    It is added, so that any error in a key of `[entry]` is kept. A key that the user gave is moved
    by an error in the source, but not by a new nominal value.
    """
    name = next((name for name in ENTRY_SOURCES if getattr(scenario, name) is not None), None)
    if name is None:
        return scenario
    inputs: dict[str, Any] = {f"{name}.planet": scenario.planet}
    if isinstance(scenario.deorbit, Deorbit):
        inputs["deorbit.site"] = scenario.target
    scenario = keys.with_values(scenario, inputs)
    defaults, moved = dict(_derivation(scenario).defaults), {}
    for key, shift in entry_shift(getattr(before, name), getattr(scenario, name)).items():
        xp = namespace(shift, defaults[key])
        shift = xp.where(xp.isinf(defaults[key]) & is_known, 0, shift)
        defaults[key] = xp.add(defaults[key], shift)
        for path in (key, *_copies(scenario, {key: shift}, is_known)):
            moved[path] = shift + keys.node(scenario, path)
    return keys.with_values(scenario, moved | {"derivation.defaults": defaults})


def _follows(scenario: Scenario, path: str) -> Any:
    """Whether a number is at its default, and so has been neither given nor edited."""
    value, default = keys.node(scenario, path), _derivation(scenario).defaults.get(path, _GIVEN)
    xp = namespace(value, default)
    return xp.abs(xp.subtract(value, default)) <= _ROUNDING * xp.abs(value)


def _followed(scenario: Scenario, derived: Values) -> Scenario:
    defaults, values = dict(_derivation(scenario).defaults), {}
    for path in (path for path in derived if path in defaults):
        follows, value = _follows(scenario, path), keys.node(scenario, path)
        if follows is not np.False_:
            xp = namespace(follows, derived[path], value)
            values[path] = xp.where(follows, derived[path], value)
            defaults[path] = xp.where(follows, derived[path], defaults[path])
    return keys.with_values(scenario, values | {"derivation.defaults": defaults})


def _bank_defaults(scenario: Scenario) -> dict[str, ScalarLike]:
    places = ("vehicle.bank_limits", "onboard.vehicle.bank_limits")
    limits = {place: keys.find(scenario, place) for place in places}
    return {f"{k}.surface_acceleration": x.rcs_acceleration for k, x in limits.items() if x}


def _law_defaults(
    scenario: Scenario, said: Callable[[str, ScalarLike], ScalarLike]
) -> dict[str, ScalarLike]:
    parts = [part for place in _LAWS for part in _parts(place, keys.find(scenario, place))]
    hooks = {place: hook(type(part), "defaults") for place, part in parts}
    hooks = {place: defaults for place, defaults in hooks.items() if defaults}
    context, found = hooks and _context(scenario), {}
    for place, defaults in hooks.items():
        own = defaults(context, lambda name, x, place=place: said(f"{place}.{name}", x))
        found |= {f"{place}.{name}": value for name, value in own.items()}
    return {path: x for path, x in found.items() if keys.node(scenario, path) is not None}


def _parts(place: str, part: object) -> Iterator[tuple[str, eqx.Module]]:
    """A law, and each module within it, with its dotted path."""
    if isinstance(part, eqx.Module):
        yield place, part
        for field in dataclasses.fields(part):
            yield from _parts(f"{place}.{field.name}", getattr(part, field.name, None))
