"""What a sweep flies: its samples, crossed with any grid."""

import dataclasses
import functools
import math
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.scenario import keys
from jaxentry.scenario.origin import units_of
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections.root import UNKNOWN_ONBOARD

METHODS = ("random", "sobol", "latin-hypercube")

_SOBOL_BLOCK = 4096
_designing = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Job:
    """Flight number f is sample f // points at grid point f % points, so more samples append."""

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
            if bound := quantity.broken_bound(axis.min()) or quantity.broken_bound(axis.max()):
                raise InputError(f"grid {key}: every value must be {bound}")
        return Job(scenario, samples, seed, method, axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.grid.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    def values_at(self, flights: NDArray[np.uint32]) -> Values:
        """The leaves that differ between flights."""
        indices, points = np.divmod(flights, self.points)
        places = np.unravel_index(points, self.shape) if self.grid else ()
        nominal = {
            key: np.multiply.outer(axis[place], np.ones(np.shape(keys.leaf(self.scenario, key))))
            for (key, axis), place in zip(self.grid.items(), places, strict=True)
        }
        # A grid moves the nominal, so guidance knows of it, as it does of an override.
        known = {
            f"onboard.{key}": value
            for key, value in nominal.items()
            if key.startswith(("planet.", "atmosphere.", "vehicle."))
            and not key.startswith(UNKNOWN_ONBOARD)
        }
        return (
            Sampler.of(self.scenario).draw(indices, self.seed, self._noises(indices), nominal)
            | known
        )

    def _noises(self, indices: NDArray[np.uint32]) -> Values:
        """Evenly spread noise for the scalar dispersions; profiles stay random."""
        names = sorted(
            k for k, spread in self.scenario.dispersions.items() if not spread.noise_shape
        )
        if self.method == "random" or not names:
            return {}
        from scipy.special import ndtri

        with _designing:
            if self.method == "sobol":
                places = (divmod(int(index), _SOBOL_BLOCK) for index in indices)
                points = np.array(
                    [_sobol(len(names), self.seed, block)[row] for block, row in places]
                )
            else:
                points = _hypercube(len(names), self.seed, self.samples)[indices]
        return dict(zip(names, ndtri(np.clip(points, 1e-12, 1 - 1e-12)).T, strict=True))


@functools.lru_cache(maxsize=4)
def _sobol(dimensions: int, seed: int, block: int) -> NDArray[np.float64]:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, rng=seed)
    if block:
        engine.fast_forward(block * _SOBOL_BLOCK)
    with warnings.catch_warnings(action="ignore"):
        return engine.random(_SOBOL_BLOCK)


@functools.lru_cache(maxsize=1)
def _hypercube(dimensions: int, seed: int, samples: int) -> NDArray[np.float64]:
    from scipy.stats import qmc

    return qmc.LatinHypercube(dimensions, rng=seed).random(samples)
