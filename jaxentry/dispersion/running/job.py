"""What a sweep flies: every sample at every point of the grid, if there is a grid."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.dispersion.sampling import (
    Drawer,
    Sampler,
    Source,
    Values,
    centres,
    following,
    with_draws,
)
from jaxentry.dispersion.sobol import MIN_TAIL, SobolSequence
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.scenario import keys, ranges
from jaxentry.scenario.origin import flown_text, units_of
from jaxentry.scenario.replace import replace
from jaxentry.scenario.scenario import NOMINAL, Scenario
from jaxentry.sim.resolution import STEP_SLACK

METHODS = ("random", "sobol", "latin-hypercube")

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
    # The step and the time limit of a store's earlier samples, by key, in place of today's.
    timing: dict[str, float] = dataclasses.field(default_factory=dict)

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
        for key in axes:
            if [*map(keys.path_of, axes)].count(keys.path_of(key)) > 1:
                raise InputError(f"grid {key}: another key of the grid names the same number")
        return Job(scenario, samples, seed, method, axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.grid.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def _gridded(self) -> ranges.Gridded:
        return ranges.gridded(self.scenario, self.grid)

    @functools.cached_property
    def flown(self) -> Scenario:
        """The scenario that every flight shares, with the step that suits them all."""
        return keys.with_values(self._gridded.scenario, self.timing)

    def warnings(self) -> list[str]:
        step, needed = self.flown.simulation.step, self._gridded.scenario.simulation.step
        if step <= STEP_SLACK * needed:
            return []
        return [
            f"it was stored with a step of {step:g} s, and its steepest entries need {needed:g} s, "
            "so their peaks may be wrong; fly the sweep again to a new path"
        ]

    def scenario_of(self, flight: int) -> Scenario:
        """One flight, as a scenario to fly or save."""
        values = {k: rows[0] for k, rows in self.values_at(np.array([flight], np.uint32)).items()}
        point = replace(self.flown, {key: values[NOMINAL + key] for key in self.grid})
        point = keys.with_values(point, {"simulation": self.flown.simulation})
        return with_draws(point, {key: values[key] for key in self.scenario.dispersions})

    @functools.cached_property
    def text(self) -> str:
        """The scenario's table as JSON."""
        return flown_text(self.scenario)

    @functools.cached_property
    def draws(self) -> "Draws":
        ones = {key: np.ones(np.shape(keys.leaf(self.scenario, key))) for key in self.grid}
        axes = [(key, np.multiply.outer(axis, ones[key])) for key, axis in self.grid.items()]
        followers = self._gridded.followers

        probes = [{key: values[x]} for key, values in axes for x in {0, len(values) - 1}]
        moving = following(self.flown, probes)
        if moving:
            places = np.indices(self.shape).reshape(len(axes), -1)
            rows = {key: axis[place] for (key, axis), place in zip(axes, places, strict=True)}
            followers = centres(self.flown, moving, rows | followers) | followers
        return Draws(Sampler.of(self.flown), axes, followers, self.samples, self.seed, self.method)

    def values_at(self, flights: NDArray[np.uint32]) -> Values:
        """The values that differ between these flights, as NumPy arrays."""
        return jax.device_get(self.draws.source()(flights))


class Draws(NamedTuple):
    """The data needed to draw a job's samples, which a worker can use without the user's code."""

    sampler: Sampler
    axes: list[tuple[str, NDArray[np.float64]]]  # Each grid key, and its values.
    followers: Values  # See `ranges.Gridded` and `centres`.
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
        nominal |= {key: rows[points] for key, rows in self.followers.items()}
        noises = {key: column[indices] for key, column in hypercube.items()}
        return draw(indices, noises, nominal)


@functools.lru_cache(maxsize=1)
def _hypercube(dimensions: int, seed: int, samples: int) -> NDArray[np.float64]:
    """The noise of a Latin hypercube, with a row for each dimension."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.LatinHypercube(dimensions, rng=seed).random(samples)
    return ndtri(np.clip(points, MIN_TAIL, 1 - MIN_TAIL)).T
