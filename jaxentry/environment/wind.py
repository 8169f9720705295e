"""Wind against geodetic altitude."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxentry.environment.planet import Horizon, Planet
from jaxentry.numerics.tables import Cell, locate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.numerics.vector import Vector

# The heights of a perturbation's nodes above the ground go as the square of their numbers. With the
# usual count, they are 230 m apart at 1 km, where a parachute drifts for a long time, and 2.6 km
# apart at the top.
GUST_SPAN, GUST_NODES = 130e3, 101


class Wind(eqx.Module):
    """The wind's velocity toward the `east` and `north` (m/s) at each `altitude` (m).

    The wind is linear between altitudes, and constant beyond them. Guidance knows this mean wind if
    `forecast` is true.

    `perturbation` (m/s) is added to the mean wind, and guidance never knows it. The array holds the
    eastward values at each `perturbation_altitude`, then the northward values, and last the
    fraction of the mean wind to remove. That fraction is 1 if the profile replaces the mean wind,
    and otherwise 0.
    """

    altitude: Column
    east: Column
    north: Column
    perturbation: Column | None = None
    perturbation_altitude: Column | None = None
    forecast: bool = eqx.field(static=True, default=False)

    def components(self, altitude: Scalar) -> tuple[Scalar, Scalar]:
        """The wind toward the east and the north, m/s."""
        cell = locate(self.altitude, altitude)
        east, north = cell.read(self.east), cell.read(self.north)
        if self.perturbation is None or self.perturbation_altitude is None:
            return east, north
        cell = _locate_node(self.perturbation_altitude, altitude)
        northward = cell._replace(node=cell.node + self.perturbation_altitude.size)
        added, kept = self.perturbation, 1 - self.perturbation[-1]
        return kept * east + cell.read(added), kept * north + northward.read(added)

    def velocity(self, altitude: Scalar, horizon: Horizon) -> Vector:
        east, north = self.components(altitude)
        return horizon.east * east + horizon.north * north

    def perturbable(self, ground: float, span: float, count: int) -> "Wind":
        """This wind with a perturbation of zero, for a dispersion to fill in.

        Its `count` nodes reach from the altitude `ground` to `span` above that, in metres.
        """
        nodes = ground + span / (count - 1) ** 2 * np.arange(count) ** 2
        return dataclasses.replace(
            self, perturbation=np.zeros(2 * count + 1), perturbation_altitude=nodes
        )

    def known(self) -> "Wind | None":
        """The wind that guidance knows: the mean wind if it is a forecast, and otherwise None."""
        mean = dataclasses.replace(self, perturbation=None, perturbation_altitude=None)
        return mean if self.forecast else None


def through_air(wind: Wind | None, planet: Planet, position: Vector, velocity: Vector) -> Vector:
    """The air-relative velocity: a planet-relative velocity minus any wind at the position."""
    if wind is None:
        return velocity
    return velocity - wind.velocity(planet.altitude(position), planet.horizon(position))


def _locate_node(nodes: Column, altitude: Scalar) -> Cell:
    """Find an altitude's interval among the quadratically spaced nodes, without a search."""
    squared = (altitude - nodes[0]) / (nodes[1] - nodes[0])
    # Written so that NaN gives node 0: reads are not bounds-checked.
    node = jnp.sqrt(jnp.where(squared > 1, squared, 0))
    node = jnp.minimum(node, nodes.size - 2).astype(jnp.int32)
    whole = node.astype(squared.dtype)
    return Cell(node, (squared - whole**2) / (2 * whole + 1))
