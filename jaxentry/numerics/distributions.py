"""Distributions for dispersions. Each maps standard normal noise and a nominal to a sample."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxentry.numerics.types import Column, Scalar

UNBOUNDED = -math.inf, math.inf


class AbstractDistribution(eqx.Module):
    """How one leaf (a number or array of the scenario) varies. `units` label its results."""

    units: eqx.AbstractVar[str]
    # The range of its key. A draw outside that is drawn again; see `dispersion.truncation`.
    possible: tuple[float, float] = eqx.field(static=True, default=UNBOUNDED, kw_only=True)
    # Whether it picks among given values, and so has no derivative in its noise.
    is_discrete: ClassVar[bool] = False

    @abc.abstractmethod
    def value(self, noise: Array, nominal: Array) -> Array:
        """The dispersed value, for noise of `noise_shape`."""

    def linear(self, noise: Array, nominal: Array) -> Array:
        """A value linear in the noise, with the same mean and variance."""
        return self.value(noise, nominal)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return ()


class Normal(AbstractDistribution):
    """A Gaussian about the nominal, with the standard deviation `deviation`.

    If `relative`, that is a fraction of the nominal. All the elements of an array share one draw.
    """

    deviation: Scalar
    relative: bool = eqx.field(static=True)
    units: str = eqx.field(static=True)

    def value(self, noise: Array, nominal: Array) -> Array:
        return nominal + self.deviation * noise * (nominal if self.relative else 1)


class Uniform(AbstractDistribution):
    """Uniform within ±`half_width` of the nominal. If `relative`, that is a fraction of it."""

    half_width: Scalar
    relative: bool = eqx.field(static=True)
    units: str = eqx.field(static=True)

    def value(self, noise: Array, nominal: Array) -> Array:
        return self.linear(3**0.5 * jax.lax.erf(noise / 2**0.5), nominal)

    def linear(self, noise: Array, nominal: Array) -> Array:
        return nominal + self.half_width / 3**0.5 * noise * (nominal if self.relative else 1)


class Offset(AbstractDistribution):
    """The same offset in every flight, which guidance does not know of."""

    offset: Array
    relative: bool = eqx.field(static=True)
    units: str = eqx.field(static=True)

    def value(self, noise: Array, nominal: Array) -> Array:
        return self.added_to(nominal)

    def added_to(self, nominal: Array) -> Array:
        return nominal + self.offset * (nominal if self.relative else 1)


class Independent(AbstractDistribution):
    """One distribution, drawn independently for each of `size` components."""

    each: AbstractDistribution
    size: int = eqx.field(static=True)
    units: str = eqx.field(static=True)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (self.size,)

    def value(self, noise: Array, nominal: Array) -> Array:
        return jax.vmap(self.each.value)(noise, nominal)

    def linear(self, noise: Array, nominal: Array) -> Array:
        return jax.vmap(self.each.linear)(noise, nominal)


class Components(AbstractDistribution):
    """A Gaussian about the nominal, with its own noise and `deviation` for each component."""

    deviation: Array
    units: str = eqx.field(static=True)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (self.deviation.size,)

    def value(self, noise: Array, nominal: Array) -> Array:
        return nominal + self.deviation * noise.reshape(self.deviation.shape)


class GaussMarkov(AbstractDistribution):
    """A first-order Gauss–Markov profile on evenly spaced nodes.

    `deviation` is the standard deviation at each node. Nodes that are a distance d apart have the
    correlation exp(-d / correlation_length).
    """

    deviation: Column
    correlation_length: Scalar
    span: float = eqx.field(static=True)  # From the first node to the last.
    units: str = eqx.field(static=True, default="1")

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (self.deviation.size + 1,)

    def value(self, noise: Array, nominal: Array) -> Array:
        kept = jnp.exp(-self.span / (self.deviation.size - 1) / self.correlation_length)
        _, profile = jax.lax.scan(lambda last, x: _follow(last, x, kept), noise[0], noise[1:])
        return nominal + self.deviation * profile


class GaussMarkovPair(AbstractDistribution):
    """Two independent Gauss–Markov profiles on the same `nodes`, which may be unevenly spaced.

    The profiles are joined end to end, and added to the first elements of the nominal array.
    """

    deviation: Float[Array, "2 nodes"]
    correlation_length: Scalar
    nodes: Column
    units: str = eqx.field(static=True)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (self.deviation.size,)

    def value(self, noise: Array, nominal: Array) -> Array:
        kept = jnp.exp(-jnp.diff(self.nodes) / self.correlation_length)
        pairs = noise.reshape(2, -1).T
        _, later = jax.lax.scan(lambda last, x: _follow(last, *x), pairs[0], (pairs[1:], kept))
        profiles = (self.deviation * jnp.vstack([pairs[0], later]).T).ravel()
        return nominal + jnp.pad(profiles, (0, nominal.size - profiles.size))


def _follow(previous: Array, fresh: Array, kept: Scalar) -> tuple[Array, Array]:
    """One step of a unit-variance Gauss–Markov process, for `lax.scan`.

    `kept` is the correlation between the previous value and the new one.
    """
    value = kept * previous + jnp.sqrt(1 - kept**2) * fresh
    return value, value


class Ensemble(AbstractDistribution):
    """The nominal plus one of the `members`, each of which is equally likely."""

    members: Float[Array, "members nodes"]
    units: str = eqx.field(static=True, default="1")
    is_discrete: ClassVar[bool] = True

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return self.members.shape[:1]

    def value(self, noise: Array, nominal: Array) -> Array:
        return nominal + self.members[jnp.argmax(noise)]

    def linear(self, noise: Array, nominal: Array) -> Array:
        mean = self.members.mean(axis=0)
        return nominal + mean + noise @ (self.members - mean) / noise.size**0.5


class Correlation(eqx.Module):
    """Correlates the noise of some keys. `factor @ factor.T` is their correlation matrix."""

    factor: Float[Array, "keys keys"]
    keys: tuple[str, ...] = eqx.field(static=True)

    def mix(self, noises: dict[str, Array]) -> dict[str, Array]:
        joined, split = ravel_pytree([noises[key] for key in self.keys])
        return noises | dict(zip(self.keys, split(self.factor @ joined), strict=True))
