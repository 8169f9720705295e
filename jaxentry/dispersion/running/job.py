"""What a sweep flies: every sample at every point of the grid, if there is a grid."""

import dataclasses
import functools
import itertools
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.dispersion.sampling import Drawer, Sampler, Source, Values
from jaxentry.dispersion.sobol import MIN_TAIL, SobolSequence
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.scenario import keys
from jaxentry.scenario.load import build
from jaxentry.scenario.origin import as_table, declared_quantities, units_of, written
from jaxentry.scenario.replace import consequences, linked_numbers
from jaxentry.scenario.scenario import Scenario

METHODS = ("random", "sobol", "latin-hypercube")

_MAX_CORNERS = 256  # Each corner of a grid is loaded to check it, so this limits the time taken.
# A store may hold more samples than a job asks for, and its first ones are flown again to check it.
_MIN_SOBOL_POINTS = 4096


@dataclasses.dataclass(frozen=True)
class Job:
    """A sweep's scenario, samples and grid.

    Flight number f is sample `f // points` at grid point `f % points`. With this order, more
    samples add flights at the end, so a stored sweep can be extended.
    """

    scenario: Scenario
    samples: int
    seed: int
    method: str
    grid: dict[str, NDArray[np.float64]]

    @staticmethod
    def checked(
        scenario: Scenario, samples: int, seed: int, method: str, grid: Mapping[str, Any] | None
    ) -> "Job":
        if method not in METHODS:
            raise InputError(f"method: unknown method {method!r}; {suggest(method, METHODS)}")
        axes = {}
        for key, values in (grid or {}).items():
            quantity = units_of(scenario, key, "grid")
            try:
                axes[key] = axis = np.atleast_1d(np.asarray(values, float))
            except (TypeError, ValueError):
                raise InputError(f"grid {key}: give a list of numbers, in SI and radians") from None
            if axis.ndim > 1 or not axis.size or not np.isfinite(axis).all():
                raise InputError(f"grid {key}: give a list of one or more finite numbers")
            bound = quantity.broken_bound(axis.min()) or quantity.broken_bound(axis.max())
            if bound:
                raise InputError(f"grid {key}: every value must be {bound}")
        _check_corners(scenario, axes)
        return Job(scenario, samples, seed, method, axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.grid.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def draws(self) -> "Draws":
        ones = {key: np.ones(np.shape(keys.leaf(self.scenario, key))) for key in self.grid}
        axes = [(key, np.multiply.outer(axis, ones[key])) for key, axis in self.grid.items()]
        sampler, linked = Sampler.of(self.scenario), linked_numbers(self.scenario)
        return Draws(sampler, axes, linked, self.samples, self.seed, self.method)

    def values_at(self, flights: NDArray[np.uint32]) -> Values:
        """The values that differ between these flights, as NumPy arrays."""
        return jax.device_get(self.draws.source()(flights))


class Draws(NamedTuple):
    """The data needed to draw a job's samples, which a worker can use without the user's code."""

    sampler: Sampler
    axes: list[tuple[str, NDArray[np.float64]]]  # Each grid key, and its values.
    linked: dict[str, Any]  # The nominal values of the keys that `consequences` links together.
    samples: int
    seed: int
    method: str

    def source(self) -> Source:
        """A function that draws flights' values on the default device, and leaves them there.

        Sobol points and a Latin hypercube serve the scalar dispersions, and profiles stay random.
        """
        sampler, hypercube = self.sampler, {}
        names = sampler.scalar_keys
        if names and self.method == "sobol":
            count = max(self.samples, _MIN_SOBOL_POINTS)
            sampler = sampler._replace(sobol=SobolSequence.scrambled(len(names), self.seed, count))
        if names and self.method == "latin-hypercube":
            hypercube = dict(
                zip(names, _hypercube(len(names), self.seed, self.samples), strict=True)
            )
        return functools.partial(self._values_at, sampler.drawer(self.seed), hypercube)

    def _values_at(self, draw: Drawer, hypercube: Values, flights: NDArray[np.uint32]) -> Values:
        shape = tuple(len(axis) for _, axis in self.axes)
        indices, points = np.divmod(flights, math.prod(shape))
        places = np.unravel_index(points, shape) if shape else ()
        nominal = {key: axis[place] for (key, axis), place in zip(self.axes, places, strict=True)}
        # A grid changes the nominal value, as an override does. Guidance therefore knows the
        # gridded value, whereas it does not know a dispersed one.
        moved = consequences(self.linked.get, nominal)
        noises = {key: column[indices] for key, column in hypercube.items()}
        drawn = draw(indices, noises, {key: moved[key] for key in nominal})
        return drawn | {key: np.asarray(x) for key, x in moved.items() if key not in drawn}


def _check_corners(scenario: Scenario, axes: dict[str, NDArray[np.float64]]) -> None:
    """Check each corner of the grid, by loading it as if it came from a scenario file.

    The rules that relate keys to each other are monotone, so valid corners imply a valid interior.
    """
    if not axes:
        return
    try:
        as_table(scenario)
    except InputError:
        # The scenario has a law or model that no file can name. Check the scenario file that it
        # came from instead, with the current entry state and stop conditions.
        own, scenario = scenario, build(json.loads(scenario.origin.text))
        scenario = dataclasses.replace(scenario, entry=own.entry, stop=own.stop)
    named = declared_quantities(scenario)
    ends = {k: sorted({x.min(), x.max()}) for k, x in axes.items() if keys.path_of(k) in named}
    for corner in itertools.islice(itertools.product(*ends.values()), _MAX_CORNERS):
        point = dict(zip(ends, corner, strict=True))
        filled = {k: np.full(np.shape(keys.leaf(scenario, k)), x) for k, x in point.items()}
        try:
            build(as_table(keys.with_values(scenario, filled)))
        except InputError as error:
            place = (f"{k} = {written(x, named[keys.path_of(k)].units)}" for k, x in point.items())
            raise InputError(f"grid point {', '.join(place)}: {error}") from None


@functools.lru_cache(maxsize=1)
def _hypercube(dimensions: int, seed: int, samples: int) -> NDArray[np.float64]:
    """The noise of a Latin hypercube, with a row for each dimension."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.LatinHypercube(dimensions, rng=seed).random(samples)
    return ndtri(np.clip(points, MIN_TAIL, 1 - MIN_TAIL)).T
