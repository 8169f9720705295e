"""Draw dispersed scenarios."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike

from jaxentry.compiled.program import program
from jaxentry.numerics.distributions import AbstractDistribution, Correlation
from jaxentry.scenario import keys
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.scenario import Scenario

Values = dict[str, Any]
Drawer = Callable[[Any, Values, Values], Values]


def sample(scenario: Scenario, index: ArrayLike, seed: ArrayLike = 0) -> Scenario:
    """Sample number `index` of `disperse(scenario, seed=seed)`, as a scenario to fly.

    It works under `jit` and `vmap`, and differentiates with respect to the nominal values.
    """
    index, seed = jnp.asarray(index, jnp.uint32), jnp.asarray(seed, jnp.uint32)
    return with_values(scenario, _draw(Sampler.of(scenario), index, seed, {}, {}))


class Sampler(NamedTuple):
    """A scenario's dispersions, apart from the rest of it, so that laws share a compiled draw."""

    spreads: dict[str, AbstractDistribution]
    nominal: Values
    correlation: Correlation | None

    @staticmethod
    def of(scenario: Scenario) -> "Sampler":
        nominal = {
            key: jnp.asarray(keys.leaf(scenario, key), float) for key in scenario.dispersions
        }
        return Sampler(scenario.dispersions, nominal, scenario.correlation)

    def noises(self, index: Array, seed: Array) -> Values:
        """Standard normal noise for each key.

        Each depends only on the seed, the index and its own key, so adding a dispersion or changing
        the law leaves the other draws as they were.
        """
        stream = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)
        names = jnp.array([zlib.crc32(key.encode()) for key in self.spreads], jnp.uint32)
        streams = jax.vmap(lambda name: jax.random.fold_in(stream, name))(names)
        # One call draws every scalar, as each call of the generator is slow to compile.
        scalars = jax.vmap(_normal)(streams)
        return {
            key: _normal(streams[i], spread.noise_shape) if spread.noise_shape else scalars[i]
            for i, (key, spread) in enumerate(self.spreads.items())
        }

    def values(self, noises: Values, linear: bool = False) -> Values:
        mixed = noises if self.correlation is None else self.correlation.mix(noises)
        return {
            key: (spread.linear if linear else spread.value)(mixed[key], self.nominal[key])
            for key, spread in self.spreads.items()
        }

    def draw(
        self, indices: Any, seed: int, noises: Values | None = None, nominal: Values | None = None
    ) -> Values:
        """Each key's value for an array of sample numbers, with any noises or nominals given."""
        return self.drawer(seed)(indices, noises or {}, nominal or {})

    def drawer(self, seed: int) -> Drawer:
        """`draw` for the chunks of one job, whose noises and nominals always have the same keys."""
        draw_many = _draw_many.pinned()

        def draw(indices: Any, noises: Values, nominal: Values) -> Values:
            numbers = np.asarray(indices, np.uint32)
            drawn = draw_many(self, numbers, np.uint32(seed), noises, nominal)
            return jax.device_get(drawn)

        return draw


def _normal(stream: Array, shape: tuple[int, ...] = ()) -> Array:
    """The float64 draw of `jax.random.normal`, rounded to float32 if JAX has no float64."""
    if jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        return jax.random.normal(stream, shape)
    # JAX's float32 draw mixes the two words that its float64 one joins; `split` gives them apart.
    high, low = jnp.moveaxis(jax.random.key_data(jax.random.split(stream, shape)), -1, 0)
    # Measuring from the nearer end keeps both tails precise.
    upper = high >= jnp.uint32(2**31)
    high, low = (jnp.where(upper, ~word, word).astype(float) for word in (high, low))
    tail = (high + (low + 0.5) * 2.0**-32) * 2.0**-32
    return jnp.where(upper, -1, 1) * ndtri(tail)


@program("the dispersions")
def _draw(sampler: Sampler, index: Array, seed: Array, noises: Values, nominal: Values) -> Values:
    moved = sampler._replace(nominal=sampler.nominal | nominal)
    return nominal | moved.values(sampler.noises(index, seed) | noises)


@program("the dispersions")
def _draw_many(
    sampler: Sampler, indices: Array, seed: Array, noises: Values, nominal: Values
) -> Values:
    return jax.vmap(lambda *own: _draw(sampler, own[0], seed, *own[1:]))(indices, noises, nominal)
