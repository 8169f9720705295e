"""Keep every draw within the range of its key.

A draw that falls outside is replaced by one from the part of the distribution that lies inside.
Together they follow the truncated distribution, and no other draw changes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxentry.compiled.program import program
from jaxentry.numerics.distributions import UNBOUNDED, AbstractDistribution
from jaxentry.scenario import keys
from jaxentry.scenario.scenario import Scenario

# Noises at which the value is tried, to find the part that is possible. Each end of that part is
# found to 1/32 of a standard deviation.
_NOISES = np.linspace(-5, 5, 321)
_CHANCES = np.cumsum(np.exp(-(_NOISES**2) / 2)) - np.exp(-(_NOISES**2) / 2) / 2
_CHANCES /= _CHANCES[0] + _CHANCES[-1]  # That a standard normal noise is below each of them.
# The digits of a noise from this place on are as good as a new uniform number.
_DIGITS = 2.0**10
# Truncation is reported if it moves more than this share of the draws, as it then shows in a tail.
_NOTICEABLE = 1e-4


def truncated(
    distributions: dict[str, AbstractDistribution],
    noises: dict[str, Array],
    nominal: dict[str, Array],
) -> dict[str, Array]:
    """Each key's value for its noise."""
    values = {key: x.value(noises[key], nominal[key]) for key, x in distributions.items()}
    bounded = [key for key, x in distributions.items() if x.possible != UNBOUNDED]
    if not bounded:
        return values
    allowed = jnp.stack([_allowed(distributions[key], nominal[key]) for key in bounded])
    chances = jnp.asarray(_CHANCES.tolist())
    lowest = jnp.where(allowed, chances, 1).min(axis=1)
    highest = jnp.where(allowed, chances, 0).max(axis=1)
    uniform = jnp.stack([noises[key] for key in bounded]) * _DIGITS % 1
    again = jax.lax.stop_gradient(ndtri(lowest + uniform * (highest - lowest)))
    for key, noise in zip(bounded, again, strict=True):
        distribution = distributions[key]
        other = jnp.clip(distribution.value(noise, nominal[key]), *distribution.possible)
        values[key] = jnp.where(_is_possible(distribution, values[key]), values[key], other)
    return values


def truncation_warnings(scenario: Scenario) -> list[str]:
    """A sentence for each dispersion that its key's range cuts noticeably."""
    return [
        f"the dispersion of {key} is truncated to the values that the key can have, which leaves "
        f"out {100 * share:.2g}% of it"
        for key, share in _cut_shares(scenario).items()
        if share > _NOTICEABLE
    ]


def _cut_shares(scenario: Scenario) -> dict[str, float]:
    bounded = {key: x for key, x in scenario.dispersions.items() if x.possible != UNBOUNDED}
    nominal = {key: keys.leaf(scenario, key) for key in bounded}
    allowed = jax.device_get(_all_allowed(bounded, nominal)) if bounded else {}
    return {key: float(np.gradient(_CHANCES) @ ~flags) for key, flags in allowed.items()}


@program("the dispersions")
def _all_allowed(
    distributions: dict[str, AbstractDistribution], nominal: dict[str, Array]
) -> dict[str, Array]:
    return {key: _allowed(x, nominal[key]) for key, x in distributions.items()}


def _allowed(distribution: AbstractDistribution, nominal: Array) -> Array:
    """Whether each of `_NOISES` gives a possible value."""
    noises = jnp.asarray(_NOISES.tolist())  # A list takes JAX's precision.
    return jax.vmap(lambda x: _is_possible(distribution, distribution.value(x, nominal)))(noises)


def _is_possible(distribution: AbstractDistribution, value: Array) -> Array:
    lower, upper = distribution.possible
    return jnp.all((lower <= value) & (value <= upper))
