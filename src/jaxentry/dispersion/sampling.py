"""Draw dispersed scenarios."""

import zlib
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxentry.flight.scenario import Scenario
from jaxentry.io import keys
from jaxentry.numerics.distributions import AbstractDistribution


def sample(scenario: Scenario, index: ArrayLike, seed: ArrayLike = 0) -> Scenario:
    """Sample number `index` of `disperse(scenario, seed=seed)`, as a scenario to fly.

    It works under `jit` and `vmap`, and differentiates with respect to the nominal values.
    """
    index, seed = jnp.asarray(index, jnp.uint32), jnp.asarray(seed, jnp.uint32)
    return with_values(scenario, draw(scenario.dispersions, nominals(scenario), index, seed))


def nominals(scenario: Scenario) -> dict[str, Array]:
    """The nominal value of each dispersed key."""
    return {key: jnp.asarray(keys.leaf(scenario, key), float) for key in scenario.dispersions}


@jax.jit
def draw(
    dispersions: dict[str, AbstractDistribution],
    nominal: dict[str, Array],
    index: Array,
    seed: Array,
) -> dict[str, Array]:
    """The value of each dispersed key.

    Each depends only on the seed, the index and its own key, so adding a dispersion or changing
    the law leaves the other draws as they were.
    """
    stream = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)
    names = jnp.array([zlib.crc32(key.encode()) for key in dispersions], jnp.uint32)
    streams = jax.vmap(lambda name: jax.random.fold_in(stream, name))(names)
    # One call draws every scalar, as each call of the generator is slow to compile.
    scalars = jax.vmap(jax.random.normal)(streams)
    values = {}
    for i, (key, spread) in enumerate(dispersions.items()):
        noise = (
            jax.random.normal(streams[i], spread.noise_shape) if spread.noise_shape else scalars[i]
        )
        values[key] = spread.value(noise, nominal[key])
    return values


draw_many = jax.jit(jax.vmap(draw, in_axes=(None, None, 0, None)))


def with_values(scenario: Scenario, values: dict[str, Any]) -> Scenario:
    """The scenario with the leaves at these keys replaced."""
    if not values:
        return scenario
    return eqx.tree_at(
        lambda s: [keys.leaf(s, key) for key in values], scenario, [*values.values()]
    )
