"""Random departures from a nominal value."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxentry.numerics.types import Column, Scalar


class AbstractDistribution(eqx.Module):
    """How one leaf varies; `units` are the leaf's, for labelling results."""

    units: eqx.AbstractVar[str]

    @abc.abstractmethod
    def value(self, noise: Array, nominal: Array) -> Array:
        """The dispersed value for standard normal `noise`, of `noise_shape`."""

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return ()


class Normal(AbstractDistribution):
    """A Gaussian departure: a share of the nominal if `relative`. An array moves as one."""

    deviation: Scalar
    relative: bool = eqx.field(static=True)
    units: str = eqx.field(static=True)

    def value(self, noise: Array, nominal: Array) -> Array:
        departure = self.deviation * noise
        return nominal + departure * (nominal if self.relative else 1)


class Uniform(AbstractDistribution):
    """A departure within ±`half_width`: a share of the nominal if `relative`."""

    half_width: Scalar
    relative: bool = eqx.field(static=True)
    units: str = eqx.field(static=True)

    def value(self, noise: Array, nominal: Array) -> Array:
        departure = self.half_width * jax.lax.erf(noise / 2**0.5)
        return nominal + departure * (nominal if self.relative else 1)


class GaussMarkov(AbstractDistribution):
    """A first-order Gauss–Markov profile on evenly spaced nodes.

    Nodes that lie d apart correlate as exp(-d / correlation_length).
    """

    deviation: Column
    correlation_length: Scalar
    spacing: float = eqx.field(static=True)
    units: str = eqx.field(static=True, default="1")

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (self.deviation.size + 1,)

    def value(self, noise: Array, nominal: Array) -> Array:
        kept = jnp.exp(-self.spacing / self.correlation_length)

        def follow(previous: Scalar, fresh: Scalar) -> tuple[Scalar, Scalar]:
            value = kept * previous + jnp.sqrt(1 - kept**2) * fresh
            return value, value

        _, profile = jax.lax.scan(follow, noise[0], noise[1:])
        return nominal + self.deviation * profile
