"""Skewed, bounded and discrete distributions of one number.

Each value is an increasing function of its standard normal noise, so noise that is evenly spread,
such as a Sobol sequence, gives values that are evenly spread. A stored sweep identifies a
distribution by the names of its fields, so no two classes may have the same field names.
"""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from jaxentry.numerics.distributions import AbstractDistribution
from jaxentry.numerics.types import Column, Scalar


class AbstractShaped(AbstractDistribution):
    """A departure from the nominal. If `relative`, it is a fraction of the nominal's magnitude."""

    relative: bool = eqx.field(static=True, kw_only=True)
    units: str = eqx.field(static=True, kw_only=True)

    @abc.abstractmethod
    def departure(self, noise: Scalar) -> Scalar: ...

    def value(self, noise: Array, nominal: Array) -> Array:
        return nominal + self.departure(noise) * (jnp.abs(nominal) if self.relative else 1)

    def linear(self, noise: Array, nominal: Array) -> Array:
        # The mean and variance come from quadrature over ±8σ of the noise.
        nodes = jnp.linspace(-8, 8, 4000)
        weights = jax.nn.softmax(-(nodes**2) / 2)
        values = jax.vmap(self.value, (0, None), -1)(nodes, nominal)
        mean = values @ weights
        return mean + noise * jnp.sqrt((values - mean[..., None]) ** 2 @ weights)


class SplitNormal(AbstractShaped):
    """Two half Gaussians that meet at the nominal, each as likely as the other."""

    deviation_below: Scalar
    deviation_above: Scalar

    def departure(self, noise: Scalar) -> Scalar:
        return noise * jnp.where(noise < 0, self.deviation_below, self.deviation_above)


class OffsetUniform(AbstractShaped):
    """Uniform between two bounds that are at unequal distances from the nominal."""

    width_below: Scalar
    width_above: Scalar

    def departure(self, noise: Scalar) -> Scalar:
        return ndtr(noise) * self.width_above - ndtr(-noise) * self.width_below


class Triangular(AbstractShaped):
    """A density that peaks at the nominal, and falls linearly to zero at each bound."""

    reach_below: Scalar
    reach_above: Scalar

    def departure(self, noise: Scalar) -> Scalar:
        below, above = self.reach_below, self.reach_above
        under = ndtr(noise) * (below + above) < below
        area = jnp.where(under, ndtr(noise) * below, ndtr(-noise) * above) * (below + above)
        inward = jnp.sqrt(jnp.maximum(area, jnp.finfo(area.dtype).tiny))
        return jnp.where(under, inward - below, above - inward)


class TruncatedNormal(AbstractShaped):
    """A Gaussian with the standard deviation `sigma`, truncated below and above the nominal."""

    sigma: Scalar
    cut_below: Scalar
    cut_above: Scalar

    def departure(self, noise: Scalar) -> Scalar:
        # Working from the nearer cut keeps both tails precise.
        side = jnp.where(noise < 0, 1, -1)
        near = jnp.where(noise < 0, self.cut_below, self.cut_above) / self.sigma
        kept = ndtr(self.cut_above / self.sigma) - ndtr(-self.cut_below / self.sigma)
        found = side * self.sigma * ndtri(ndtr(-near) + kept * ndtr(side * noise))
        return jnp.clip(found, -self.cut_below, self.cut_above)


class LogNormal(AbstractShaped):
    """The nominal times a factor whose logarithm is Gaussian; the nominal is the median."""

    log_deviation: Scalar

    def departure(self, noise: Scalar) -> Scalar:
        return jnp.expm1(self.log_deviation * noise)


class Choice(AbstractShaped):
    """One of some ascending `values`, or multiples of the nominal if `relative`."""

    values: Column
    chances: Column
    is_discrete: ClassVar[bool] = True

    def departure(self, noise: Scalar) -> Scalar:
        return jnp.asarray(self.values)[jnp.sum(noise > ndtri(jnp.cumsum(self.chances)[:-1]))]

    def value(self, noise: Array, nominal: Array) -> Array:
        return self.departure(noise) * (nominal if self.relative else jnp.ones_like(nominal))
