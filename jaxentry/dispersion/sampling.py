"""Draw dispersed scenarios.

Every dispersion is a function of standard normal variables, called its noise. Sampling draws the
noise, applies any correlation between keys, and maps the result to each key's value.
"""

import dataclasses
import functools
import zlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike
from numpy.typing import NDArray

from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.dispersion.sobol import SobolSequence
from jaxentry.dispersion.truncation import truncated
from jaxentry.flight.fly import with_array_leaves
from jaxentry.numerics.distributions import AbstractDistribution, Correlation
from jaxentry.scenario import keys
from jaxentry.scenario.derivation import as_nominal, changed
from jaxentry.scenario.origin import is_close
from jaxentry.scenario.scenario import Scenario

# Arrays by scenario key, in SI and radians.
Values = dict[str, Any]
Drawer = Callable[[Any, Values, Values], Values]
# Gives the values of some flights, by their numbers, with one row for each flight.
Source = Callable[[NDArray[np.uint32]], Values]

# Marks a value that is only the centre of a key's dispersion, among the nominal values of a draw.
_CENTRE = "centre:"


def sample(scenario: Scenario, index: ArrayLike, seed: ArrayLike = 0) -> Scenario:
    """Sample number `index` of `disperse(scenario, seed=seed)`, as a scenario to fly.

    The function works under `jit` and `vmap`, and is differentiable with respect to the nominal
    values.
    """
    return with_draws(scenario, Sampler.of(scenario).draw_one(index, seed))


def with_draws(scenario: Scenario, values: Values) -> Scenario:
    """The scenario with these errors in its truth, which it saves as constant offsets."""
    origin = dataclasses.replace(scenario.origin, drawn=tuple(values))
    return keys.with_values(changed(scenario, values), {"origin": origin})


def following(scenario: Scenario, probes: Iterable[Values]) -> tuple[str, ...]:
    """The dispersed keys whose nominal values follow those of the keys in the `probes`."""
    found = set()
    for probe in probes:
        moved, own = changed(scenario, as_nominal(probe)), set(map(keys.path_of, probe))
        for key in (key for key in scenario.dispersions if keys.path_of(key) not in own):
            if not is_close(keys.leaf(moved, key), keys.leaf(scenario, key)):
                found.add(key)
    return tuple(sorted(found))


def centres(scenario: Scenario, followers: tuple[str, ...], rows: Values) -> Values:
    """What a draw needs beside `rows` of nominal values, so that its `followers` move with them."""
    if not followers:
        return {}
    found = jax.device_get(_centres(with_array_leaves(scenario), followers, rows))
    return {_CENTRE + key: values for key, values in found.items()}


@program("the dispersions")
def _centres(scenario: Scenario, followers: tuple[str, ...], rows: Values) -> Values:
    def of_one(row: Values) -> Values:
        moved = changed(scenario, as_nominal(row))
        return {key: keys.leaf(moved, key) for key in followers}

    return jax.vmap(of_one)(rows)


class Sampler(NamedTuple):
    """A scenario's dispersions and their nominal values.

    They are kept apart from the rest of the scenario, so that one compiled program draws the
    samples for every guidance law.
    """

    distributions: dict[str, AbstractDistribution]
    nominal: Values
    correlation: Correlation | None
    sobol: SobolSequence | None = None  # If set, it gives the noise of the `scalar_keys`.

    @staticmethod
    def of(scenario: Scenario) -> "Sampler":
        nominal = {
            key: jnp.asarray(keys.leaf(scenario, key), float) for key in scenario.dispersions
        }
        return Sampler(scenario.dispersions, nominal, scenario.correlation)

    @property
    def scalar_keys(self) -> list[str]:
        """The keys that take one random number each, unlike a profile."""
        return sorted(key for key, x in self.distributions.items() if not x.noise_shape)

    def noises(self, index: Array, seed: Array) -> Values:
        """Standard normal noise for each key.

        The noise depends only on the seed, the index and the key's name, so adding a dispersion or
        changing the law leaves the other draws as they were.
        """
        stream = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)
        names = jnp.array([zlib.crc32(key.encode()) for key in self.distributions], jnp.uint32)
        streams = jax.vmap(lambda name: jax.random.fold_in(stream, name))(names)
        # One call draws every scalar, as each call of the generator is slow to compile.
        scalars = jax.vmap(_normal)(streams)
        noises = {
            key: _normal(streams[i], distribution.noise_shape)
            if distribution.noise_shape
            else scalars[i]
            for i, (key, distribution) in enumerate(self.distributions.items())
        }
        if self.sobol is not None:
            noises |= zip(self.scalar_keys, self.sobol.noise(index), strict=True)
        return noises

    def values(self, noises: Values) -> Values:
        """Each key's value for the given noises."""
        mixed = noises if self.correlation is None else self.correlation.mix(noises)
        return truncated(self.distributions, mixed, self.nominal)

    def draw_one(self, index: ArrayLike, seed: ArrayLike) -> Values:
        """Each key's value in one sample. This works under JAX's transformations."""
        index, seed = jnp.asarray(index, jnp.uint32), jnp.asarray(seed, jnp.uint32)
        return machine.as_one_flight(_draw, self, index, seed, {}, {})

    def draw(
        self, indices: Any, seed: int, noises: Values | None = None, nominal: Values | None = None
    ) -> Values:
        """Each key's values for an array of sample numbers.

        Any `noises` replace the random ones at their keys, and any `nominal` values replace the
        scenario's. Both have one row for each sample. The result is what `changed` takes.
        """
        return jax.device_get(self.drawer(seed)(indices, noises or {}, nominal or {}))

    def drawer(self, seed: int) -> Drawer:
        """A faster `draw` for repeated calls whose noises and nominals have the same keys.

        It draws on the default device, and leaves the values there.
        """
        draw_many = _draw_many.pinned()
        placed_on = functools.cache(lambda device: jax.device_put(self, device))

        def draw(indices: Any, noises: Values, nominal: Values) -> Values:
            sampler = placed_on(machine.devices()[0])
            numbers = np.asarray(indices, np.uint32)
            return draw_many(sampler, numbers, np.uint32(seed), noises, nominal)

        return draw


def _normal(stream: Array, shape: tuple[int, ...] = ()) -> Array:
    """The float64 draw of `jax.random.normal`, rounded to float32 if JAX has no float64.

    JAX's own float32 draw gives unrelated numbers, so a stored sample would otherwise become a
    different sample under `JAX_ENABLE_X64=0`.
    """
    if jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        return jax.random.normal(stream, shape)
    # JAX's float64 draw joins two random 32-bit words, and its float32 draw mixes them into one.
    # `split` returns the two words separately.
    high, low = jnp.moveaxis(jax.random.key_data(jax.random.split(stream, shape)), -1, 0)
    # The words make a uniform number. Measuring it from the nearer of 0 and 1 keeps both tails of
    # the normal distribution precise.
    upper = high >= jnp.uint32(2**31)
    high, low = (jnp.where(upper, ~word, word).astype(float) for word in (high, low))
    tail = (high + (low + 0.5) * 2.0**-32) * 2.0**-32
    return jnp.where(upper, -1, 1) * ndtri(tail)


@program("the dispersions")
def _draw(sampler: Sampler, index: Array, seed: Array, noises: Values, nominal: Values) -> Values:
    by_path = {keys.path_of(key.removeprefix(_CENTRE)): x for key, x in nominal.items()}
    nominal = {key: x for key, x in nominal.items() if not key.startswith(_CENTRE)}
    about = {key: by_path.get(keys.path_of(key), x) for key, x in sampler.nominal.items()}
    return as_nominal(nominal) | sampler._replace(nominal=about).values(
        sampler.noises(index, seed) | noises
    )


@program("the dispersions")
def _draw_many(
    sampler: Sampler, indices: Array, seed: Array, noises: Values, nominal: Values
) -> Values:
    return jax.vmap(lambda *own: _draw(sampler, own[0], seed, *own[1:]))(indices, noises, nominal)
