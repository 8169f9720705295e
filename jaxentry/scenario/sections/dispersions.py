"""Build a scenario's distributions from `[dispersions]` and `[covariance]`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import Quantity, array
from jaxentry.numerics import distributions
from jaxentry.numerics.distributions import AbstractDistribution
from jaxentry.scenario import catalogue, keys
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections import profiles
from jaxentry.scenario.sections.distributions import DISTRIBUTIONS, Dispersed
from jaxentry.scenario.sections.profiles import DENSITY_PROFILE_KEY, WIND_PROFILE_KEY
from jaxentry.scenario.sections.root import Covariance, ScenarioFile
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS, Sensor, Sensors

PROFILE_KEYS = {DENSITY_PROFILE_KEY: profiles.of_density, WIND_PROFILE_KEY: profiles.of_wind}
KINDS = (*DISTRIBUTIONS, "gauss_markov", "profiles")
# The arrays that can be dispersed although no key of a file sets them, and their units.
DRAWN = {DENSITY_PROFILE_KEY: "1", WIND_PROFILE_KEY: "m/s"} | dict.fromkeys(SENSOR_KEYS, "1")
# Each component of these vectors is drawn independently. Any other list gets a single draw.
_VECTORS = ("entry_state.position", "entry_state.velocity")


class Dispersions:
    """The dispersions of a file, with one for each navigation sensor's errors.

    `offsets` are the constant ones, and `spreads` the others. `ends` holds the lowest and the
    highest value of each number that has a spread, out to 3σ.
    """

    def __init__(
        self, file: ScenarioFile, scenario: Scenario, quantities: Mapping[str, Quantity]
    ) -> None:
        self._scenario, self._quantities = scenario, quantities
        self.ends: dict[str, list[Any]] = {}
        unit = distributions.Normal(deviation=array(1), relative=False, units="1")
        found: dict[str, AbstractDistribution] = {
            key: distributions.Independent(each=unit, size=sensor.draws.size, units="1")
            for key, sensor in _sensors(scenario).items()
        }
        for key, spec in file.dispersions.items():
            if key not in SENSOR_KEYS or key in found or spec != {"offset": 0}:
                found[key] = self._built(key, spec, f'dispersions."{key}"')
        self.correlation = None
        if file.covariance is not None:
            _refuse_conflicts(file.covariance, file.dispersions)
            deviations, self.correlation = _correlation(file.covariance)
            for key, unit_name, size in zip(
                file.covariance.keys, file.covariance.units, deviations, strict=True
            ):
                spec = {"normal": f"{size} {'' if unit_name == '1' else unit_name}"}
                found[key] = self._built(key, spec, f'covariance "{key}"')
        self.offsets = {k: x for k, x in found.items() if isinstance(x, distributions.Offset)}
        self.spreads = {key: x for key, x in found.items() if key not in self.offsets}

    def _built(self, key: str, spec: object, place: str) -> AbstractDistribution:
        scenario = self._scenario
        kind, value = _kind_and_value(key, spec, place)
        if kind not in DISTRIBUTIONS:
            return PROFILE_KEYS[key](scenario, kind, value, f"{place}.{kind}")
        if key in SENSOR_KEYS and (kind != "offset" or key not in _sensors(scenario)):
            raise InputError(f"{place}: a sensor's errors are drawn from its own table, [{key}]")
        try:
            is_drawn = key in DRAWN
            quantity = (
                Quantity(DRAWN[key]) if is_drawn else keys.quantity(self._quantities, scenario, key)
            )
        except ValueError as error:
            raise InputError(
                f'{place}: {error} (to drop a base\'s dispersion, set it to "none")'
            ) from None
        number = Dispersed(quantity, keys.leaf(scenario, key), [])
        try:
            distribution = DISTRIBUTIONS[kind](value, number)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if kind == "offset":
            return distribution
        if key in _VECTORS:
            return distributions.Independent(each=distribution, size=3, units=quantity.units)
        lower, upper = quantity.possible
        if quantity.units == "rad" and upper - lower >= math.tau:  # It wraps around.
            lower, upper = distributions.UNBOUNDED
        self.ends[key] = [np.clip(end, *quantity.possible) for end in number.ends]
        if distribution.is_discrete:  # Each of its values has been checked.
            return distribution
        return dataclasses.replace(distribution, possible=(lower, upper))


def _sensors(scenario: Scenario) -> dict[str, Sensor]:
    return scenario.navigation.fitted if isinstance(scenario.navigation, Sensors) else {}


def _refuse_conflicts(covariance: Covariance, dispersions: dict[str, Any]) -> None:
    """A covariance takes the place only of the dispersions that come with a built-in scenario."""
    for key in (key for key in covariance.keys if key in dispersions):
        if not catalogue.has_dispersion(key, dispersions[key]):
            raise InputError(
                f'dispersions."{key}": conflicts with the covariance, which also disperses that '
                'key; remove one of them, or set this to "none"'
            )


def _correlation(given: Covariance) -> tuple[np.ndarray, distributions.Correlation]:
    """The standard deviation of each key of `[covariance]`, and their correlation."""
    count = len(set(given.keys))
    lists = given.keys, given.units, given.matrix, *given.matrix
    if not count or any(len(x) != count for x in lists):
        raise InputError("covariance.matrix: give one row, column and unit for each distinct key")
    for key in _VECTORS:
        if key in given.keys:
            raise InputError(f"covariance.keys: {key} is not one number; use an OPM file")
    matrix = np.array(given.matrix)
    # The floor and the clip guard against division by zero and overflow. The 1e-6 allows for
    # the rounding of a matrix that was printed and typed back in.
    deviations = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    correlation = np.clip(matrix, -1e290, 1e290) / deviations[:, None] / deviations
    bounded = np.abs(correlation).max() <= 1 + 1e-6 and np.allclose(
        correlation, correlation.T, atol=1e-6
    )
    values, vectors = np.linalg.eigh(correlation if bounded else -np.eye(count))
    if values[0] < -1e-6:
        raise InputError("covariance.matrix: not symmetric and positive semi-definite; check it")
    # The symmetric square root of the correlation matrix, which exists even if that is singular.
    factor = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return deviations, distributions.Correlation(array(factor), tuple(given.keys))


def _kind_and_value(key: str, spec: object, place: str) -> tuple[str, Any]:
    if not isinstance(spec, dict) or len(spec) != 1:
        raise InputError(f'{place}: give one distribution, such as {{ normal = "3 %" }}')
    ((kind, value),) = spec.items()
    if kind not in KINDS:
        raise InputError(f"{place}: unknown distribution {kind!r}; use {', '.join(DISTRIBUTIONS)}")
    if kind != "offset" and (kind not in DISTRIBUTIONS) != (key in PROFILE_KEYS):
        example = WIND_PROFILE_KEY if key.startswith("atmosphere.wind") else DENSITY_PROFILE_KEY
        raise InputError(f'{place}: write a profile as "{example}" = {{ gauss_markov = {{}} }}')
    return kind, value
