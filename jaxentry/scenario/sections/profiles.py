"""The schema of the `[dispersions]` entries that draw a whole profile of density or wind."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic

from jaxentry.environment import extent, wind_dispersion
from jaxentry.environment.atmosphere import (
    PERTURBATION_NODES,
    PERTURBATION_SPAN,
    AbstractAtmosphere,
)
from jaxentry.environment.readers import read_perturbations
from jaxentry.environment.wind import GUST_NODES, GUST_SPAN
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    Fraction,
    KeyProblem,
    Length,
    Offset,
    Quantity,
    array,
    default,
    read_file,
    validate,
)
from jaxentry.numerics import distributions
from jaxentry.scenario.scenario import Scenario
from jaxentry.tables.cells import Field, Fields
from jaxentry.tables.columns import ALTITUDE
from jaxentry.tables.lists import Lists
from jaxentry.tables.table import Table, Values

DENSITY_PROFILE_KEY, WIND_PROFILE_KEY = "atmosphere.perturbation", "atmosphere.wind.perturbation"

# A profile's nodes are at most this many correlation lengths apart. A drift, which sums the
# profile, then has a standard deviation within 1.3% of the continuous process's.
_MAX_SPACING = 0.55
_MAX_NODES = 20_001  # Each is a random number in every flight.

# The standard deviation of density (%) by altitude (km), from one run of Earth-GRAM 2016.
_EARTH = {
    0: 2, 20: 1, 30: 1.2, 40: 3.1, 50: 4.2, 60: 5.4, 70: 5.7, 80: 6.1, 90: 9.8, 100: 15.4,
    110: 11.7, 120: 7.9, 200: 6,
}  # fmt: skip
# The standard deviation of a wind component (m/s) by altitude (km), from the same run. Each is
# the root mean square of the values for the east and north components.
_EARTH_WIND = {
    0: 2.7, 2: 3, 5: 6, 8: 10, 12: 13.5, 15: 9, 20: 3.2, 25: 3, 30: 4.3, 40: 8.3, 50: 11, 60: 14,
    70: 20, 80: 30, 90: 36, 100: 47, 130: 60,
}  # fmt: skip

# A list, or a single value that applies at every altitude.
_WindDeviations = Annotated[
    list[Annotated[float, Quantity("m/s", least=0, most=500)]],
    pydantic.BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]


def _nodes(atmosphere: AbstractAtmosphere) -> np.ndarray:
    return np.linspace(0, atmosphere.stretch * PERTURBATION_SPAN, atmosphere.perturbation.size)


class GaussMarkov(Lists):
    axes: ClassVar[tuple[str, ...]] = ("altitude",)
    columns: ClassVar[Fields] = {
        "altitude": ALTITUDE,
        "deviation": Field("1", ("deviation", "sigma"), (("sdden%", "%"),)),
    }

    altitude: list[Offset] = default([f"{km} km" for km in _EARTH])
    """The altitudes at which the standard deviation of density is given."""
    deviation: list[Fraction] = default([f"{percent} %" for percent in _EARTH.values()])
    """The standard deviation of density at each altitude, as a fraction of the mean density."""
    correlation_length: Length = default("12 km")
    """The difference in altitude over which the correlation of density falls to 1/e."""

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        self.build(np.zeros(1))
        return self

    def build(self, nodes: Values) -> distributions.GaussMarkov:
        deviation = np.interp(nodes, *self.sorted_by("altitude", "deviation").values())
        return self.build_as(distributions.GaussMarkov, deviation=deviation, span=float(nodes[-1]))


class WindGaussMarkov(Lists):
    axes: ClassVar[tuple[str, ...]] = ("altitude",)
    columns: ClassVar[Fields] = {"altitude": ALTITUDE} | wind_dispersion.DEVIATIONS

    altitude: list[Offset] | None = None
    """The altitudes of the standard deviations; omit it if one value applies at every altitude."""
    deviation: _WindDeviations | None = None
    """The standard deviation of each wind component: one value, or one for each altitude."""
    east_deviation: _WindDeviations | None = None
    """The standard deviation of the eastward wind, in place of `deviation`."""
    north_deviation: _WindDeviations | None = None
    """The standard deviation of the northward wind, in place of `deviation`."""
    correlation_length: Length = default("5 km")
    """The difference in altitude over which the correlation of the wind falls to 1/e."""

    @classmethod
    def read_values(cls, table: Table, axis: Values, wanted: list[str]) -> dict[str, Values]:
        return wind_dispersion.read_deviations(table)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name in wind_dispersion.DEVIATIONS if getattr(self, name) is not None]
        if len(given) == 3:
            raise KeyProblem("deviation", "is not used, as each component has its own; remove it")
        if self.deviation is None and (len(given) == 1 or (self.altitude and not given)):
            raise KeyProblem("deviation", "missing; give it, or east_deviation and north_deviation")
        for name in given:
            self._at(np.zeros(1), name)
        return self

    def build(self, nodes: Values, is_earth: bool) -> distributions.GaussMarkovPair:
        if self.deviation is not None or self.east_deviation is not None:
            names = ("east_deviation", "north_deviation")
            sides = [self._at(nodes, "deviation" if getattr(self, x) is None else x) for x in names]
        elif is_earth:
            sides = 2 * [np.interp(nodes / 1e3, list(_EARTH_WIND), list(_EARTH_WIND.values()))]
        else:
            raise ValueError(
                'deviation: missing; only the Earth has a default, so give one, as "8 m/s"'
            )
        return self.build_as(
            distributions.GaussMarkovPair, deviation=array(sides), nodes=nodes, units="m/s"
        )

    def _at(self, nodes: Values, name: str) -> Values:
        values = getattr(self, name)
        if len(values) == 1 and self.altitude is None:
            return np.full(nodes.shape, values[0])
        if self.altitude is None:
            raise KeyProblem("altitude", f"missing; give one for each value of {name}")
        return np.interp(nodes, *self.sorted_by("altitude", name).values())


def with_nodes(
    atmosphere: AbstractAtmosphere, dispersions: dict[str, Any], ground: float
) -> AbstractAtmosphere:
    """The atmosphere, with perturbations of zero on enough nodes for its dispersions."""
    widest = atmosphere.stretch * PERTURBATION_SPAN / (PERTURBATION_NODES - 1)
    count = _count(dispersions, DENSITY_PROFILE_KEY, PERTURBATION_NODES, widest)
    atmosphere = dataclasses.replace(atmosphere, perturbation=np.zeros(count))
    if atmosphere.wind is None or WIND_PROFILE_KEY not in dispersions:
        return atmosphere
    span = atmosphere.stretch * GUST_SPAN
    count = _count(dispersions, WIND_PROFILE_KEY, GUST_NODES, 2 * span / (GUST_NODES - 1))
    return dataclasses.replace(atmosphere, wind=atmosphere.wind.perturbable(ground, span, count))


def _count(dispersions: dict[str, Any], key: str, usual: int, widest: float) -> int:
    """How many nodes a profile needs, if the `usual` number are up to `widest` metres apart."""
    spec, is_wind = dispersions.get(key), key == WIND_PROFILE_KEY
    spec = spec if isinstance(spec, dict) else {}
    if isinstance(spec.get("offset"), list):  # One draw, saved on the nodes that it had.
        return max(len(spec["offset"]) // (2 if is_wind else 1), usual)
    if "gauss_markov" not in spec:
        return usual
    place = f'dispersions."{key}".gauss_markov'
    kind = WindGaussMarkov if is_wind else GaussMarkov
    with warnings.catch_warnings(action="ignore"):  # They are given when it is built.
        length = validate(kind, spec["gauss_markov"], place).correlation_length
    shortest = widest / _MAX_SPACING
    count = (usual - 1) * math.ceil(shortest / length) + 1
    if count > _MAX_NODES:
        least = math.ceil(shortest * (usual - 1) / (_MAX_NODES - 1))
        raise InputError(
            f"{place}.correlation_length: needs over {_MAX_NODES:,} nodes; give at least {least} m"
        )
    return count


def of_density(
    scenario: Scenario, kind: str, value: Any, place: str
) -> distributions.AbstractDistribution:
    """The distribution of the density profile.

    `kind` is "gauss_markov" or "profiles", and `value` is what the file gives for it. `place` is
    the key to name in an error message.
    """
    nodes = _nodes(scenario.atmosphere)
    if kind == "profiles":
        read = functools.partial(read_perturbations, altitudes=nodes)
        return _ensemble(place, value, read, "1")
    return validate(GaussMarkov, value, place).build(nodes)


def of_wind(
    scenario: Scenario, kind: str, value: Any, place: str
) -> distributions.AbstractDistribution:
    """The distribution of the wind profile. The arguments are those of `of_density`."""
    wind = scenario.atmosphere.wind
    assert wind is not None
    nodes = array(wind.perturbation_altitude)
    if kind == "profiles":
        read = functools.partial(wind_dispersion.read_departures, nodes=nodes)
        found = _ensemble(place, value, read, "m/s")
        if not np.ptp(found.members, axis=0).any():
            raise InputError(f"{place}: every profile has the same wind; give perturbed winds")
        return found
    keys = validate(WindGaussMarkov, value, place)
    try:
        return keys.build(nodes, extent.is_earth(scenario.planet))
    except ValueError as error:
        raise InputError(f"{place}.{error}") from None


def _ensemble(
    place: str, files: Any, read: Callable[[Any], list[Values]], units: str
) -> distributions.Ensemble:
    files = files if isinstance(files, list) else [files]
    if not all(isinstance(file, str) for file in files):
        raise InputError(f"{place}: give a file's name in quotes, or a list of them")
    members = [member for file in files for member in read_file(place, read, file)]
    if len(members) < 2:
        raise InputError(f"{place}: fewer than two profiles; give more, or use gauss_markov")
    return distributions.Ensemble(members=array(members), units=units)
