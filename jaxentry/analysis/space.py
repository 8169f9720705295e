"""A scenario's dispersions as one vector of independent standard normal variables (noises)."""

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from jaxentry.dispersion.running.batch import fly_each
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.flight.result import Summary
from jaxentry.numerics.distributions import AbstractDistribution, Ensemble
from jaxentry.scenario.scenario import Scenario

Points = Float[np.ndarray, "points noises"]

# Points are converted to values in blocks of this size, so one compiled program serves any number.
_BLOCK = 64


class Space:
    """Maps points in the space of noises to scenario values and flights.

    A point has `size` elements, and `columns` gives the indices that belong to each key. A discrete
    dispersion, such as a choice among given profiles, takes a single element.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.sampler = scenario, Sampler.of(scenario)
        self.columns: dict[str, np.ndarray] = {}
        self.size = 0
        for key, distribution in sorted(scenario.dispersions.items()):
            width = 1 if distribution.is_discrete else int(np.prod(distribution.noise_shape))
            self.columns[key] = self.size + np.arange(width)
            self.size += width

    def noises(self, points: Points) -> Values:
        """Each key's noise, as the sampler takes it."""
        return {
            key: _shaped(self.sampler.distributions[key], points[:, columns])
            for key, columns in self.columns.items()
        }

    def values(self, points: Points) -> Values:
        """The value of each dispersed key at each point."""
        blocks = [
            self.sampler.draw(np.zeros(_BLOCK), 0, self.noises(block))
            for block in padded_blocks(points, _BLOCK)
        ]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(points)], *blocks)

    def fly(self, points: Points) -> Summary:
        return fly_each(self.scenario, self.values(points))


def padded_blocks(points: Points, size: int) -> list[Points]:
    """Split the points into blocks of equal size, repeating the last point to fill the last."""
    rows = np.minimum(np.arange(-(-len(points) // size) * size), len(points) - 1)
    return [points[block] for block in rows.reshape(-1, size)]


def _shaped(distribution: AbstractDistribution, noise: Points) -> np.ndarray:
    """Convert a key's columns to the noise that its distribution takes.

    For an ensemble, the single noise selects one member, which is returned as a one-hot row.
    """
    if not isinstance(distribution, Ensemble):
        return noise.reshape(len(noise), *distribution.noise_shape)
    # Sort the members by their means, so that nearby noises tend to select similar profiles.
    order = np.argsort(np.mean(np.asarray(distribution.members), axis=1))
    ranks = np.minimum(ndtr(noise) * order.size, order.size - 1).astype(int)
    return 1.0 * (order[ranks] == np.arange(order.size))
