"""Build a scenario's distributions from `[dispersions]` and `[covariance]`."""

import dataclasses

import numpy as np

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import Quantity, array
from jaxentry.numerics import distributions
from jaxentry.scenario import keys
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections import profiles
from jaxentry.scenario.sections.distributions import DISTRIBUTIONS, Dispersed
from jaxentry.scenario.sections.root import WIND_PROFILE_KEY, ScenarioFile
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS, Sensor, Sensors

DENSITY_PROFILE_KEY = "atmosphere.perturbation"
PROFILE_KEYS = {DENSITY_PROFILE_KEY: profiles.of_density, WIND_PROFILE_KEY: profiles.of_wind}
KINDS = (*DISTRIBUTIONS, "gauss_markov", "profiles")
# The arrays that can be dispersed although no key of a file sets them, and their units.
_DRAWN = {DENSITY_PROFILE_KEY: "1", WIND_PROFILE_KEY: "m/s"} | dict.fromkeys(SENSOR_KEYS, "1")
# Each component of these vectors is drawn independently. Any other list gets a single draw.
_VECTORS = ("entry_state.position", "entry_state.velocity")


def build(file: ScenarioFile, scenario: Scenario) -> dict[str, distributions.AbstractDistribution]:
    """The distributions that the file gives, plus one for each navigation sensor's errors."""
    unit = distributions.Normal(deviation=array(1), relative=False, units="1")
    drawn = {
        key: distributions.Independent(each=unit, size=sensor.draws.size, units="1")
        for key, sensor in _sensors(scenario).items()
    }
    return drawn | {
        key: _build(file, scenario, key, spec)
        for key, spec in file.dispersions.items()
        if key not in SENSOR_KEYS or key in drawn or spec != {"offset": 0}
    }


def _sensors(scenario: Scenario) -> dict[str, Sensor]:
    return scenario.navigation.fitted if isinstance(scenario.navigation, Sensors) else {}


def with_offsets(scenario: Scenario) -> Scenario:
    """The scenario with each constant `offset` added to the true value, and no longer dispersed."""
    moved = {
        key: array(keys.leaf(scenario, key) + distribution.offset)
        for key, distribution in scenario.dispersions.items()
        if isinstance(distribution, distributions.Offset)
    }
    rest = {key: x for key, x in scenario.dispersions.items() if key not in moved}
    return dataclasses.replace(keys.with_values(scenario, moved), dispersions=rest)


def from_covariance(
    file: ScenarioFile, scenario: Scenario
) -> tuple[dict[str, distributions.AbstractDistribution], distributions.Correlation | None]:
    """`[covariance]` as a normal distribution for each of its keys, and their correlation.

    These distributions replace any that `[dispersions]` gives for the same keys.
    """
    given = file.covariance
    if given is None:
        return {}, None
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
    normals = {}
    for key, unit, size in zip(given.keys, given.units, deviations, strict=True):
        spec = {"normal": f"{size} {'' if unit == '1' else unit}"}
        normals[key] = _build(file, scenario, key, spec, f'covariance "{key}"')
    # The symmetric square root of the correlation matrix, which exists even if that is singular.
    factor = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return normals, distributions.Correlation(array(factor), tuple(given.keys))


def _build(
    file: ScenarioFile, scenario: Scenario, key: str, spec: object, place: str = ""
) -> distributions.AbstractDistribution:
    place = place or f'dispersions."{key}"'
    if not isinstance(spec, dict) or len(spec) != 1:
        raise InputError(f'{place}: give one distribution, such as {{ normal = "3 %" }}')
    ((kind, value),) = spec.items()
    if kind not in KINDS:
        raise InputError(f"{place}: unknown distribution {kind!r}; use {', '.join(DISTRIBUTIONS)}")
    if kind != "offset" and (kind not in DISTRIBUTIONS) != (key in PROFILE_KEYS):
        example = WIND_PROFILE_KEY if key.startswith("atmosphere.wind") else DENSITY_PROFILE_KEY
        raise InputError(f'{place}: write a profile as "{example}" = {{ gauss_markov = {{}} }}')
    if kind not in DISTRIBUTIONS:
        return PROFILE_KEYS[key](scenario, kind, value, f"{place}.{kind}")
    if key in SENSOR_KEYS and (kind != "offset" or key not in _sensors(scenario)):
        raise InputError(f"{place}: a sensor's errors are drawn from its own table, [{key}]")
    try:
        quantity = Quantity(_DRAWN[key]) if key in _DRAWN else keys.quantity(file, scenario, key)
    except ValueError as error:
        raise InputError(
            f'{place}: {error} (to drop a base\'s dispersion, set it to "none")'
        ) from None
    try:
        distribution = DISTRIBUTIONS[kind](value, Dispersed(quantity, keys.leaf(scenario, key)))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if key in _VECTORS and kind != "offset":
        return distributions.Independent(each=distribution, size=3, units=quantity.units)
    return distribution
