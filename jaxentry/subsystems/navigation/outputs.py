"""What a flight records of its navigation errors."""

import jax
import jax.numpy as jnp

from jaxentry.environment.planet import Horizon
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.interface import Covariance

COMPONENTS = dict.fromkeys(Horizon._fields, "m") | {f"{x}_speed": "m/s" for x in Horizon._fields}
SIZE_UNITS = {"navigation_error": "m", "navigation_speed_error": "m/s"}
HISTORY_UNITS = (
    SIZE_UNITS
    | {
        f"navigation_{x}_{y}": unit
        for x, unit in COMPONENTS.items()
        for y in ("error", "deviation")
    }
    | {"navigation_nees": "1"}
)

# A direction is degenerate if eliminating the earlier directions leaves less than this many machine
# epsilons of its variance. Its error is then known exactly or lost in rounding, so it cannot be
# normalised. The factor is an empirical choice.
_DEGENERATE = 100


def sizes(position: Vector, velocity: Vector) -> dict[str, Scalar]:
    """The magnitudes of the position and velocity errors, by output name."""
    lengths = (safe.length(error.dot(error)) for error in (position, velocity))
    return dict(zip(SIZE_UNITS, lengths, strict=True))


def local(
    horizon: Horizon, errors: tuple[Vector, Vector], covariance: Covariance
) -> dict[str, Scalar]:
    """The east, north and up components of each error, and their standard deviations."""
    blocks, names, found = (covariance[:3, :3], covariance[3:, 3:]), iter(COMPONENTS), {}
    for error, block in zip(errors, blocks, strict=True):
        for axis in horizon:
            name, variance = next(names), axis.dot(Vector(*axis.dot(Vector(*block))))
            found[f"navigation_{name}_error"] = error.dot(axis)
            found[f"navigation_{name}_deviation"] = safe.length(variance)
    return found


def normalised(errors: tuple[Vector, Vector], covariance: Covariance) -> dict[str, Scalar]:
    """The normalised estimation error squared (NEES), eᵀP⁻¹e.

    It is found by Gaussian elimination, which can skip the degenerate directions of a singular
    covariance. A library's linear solver cannot.
    """
    error, total = jnp.stack(jax.tree.leaves(errors)), jnp.zeros_like(errors[0].x)
    floors = _DEGENERATE * jnp.finfo(error.dtype).eps * jnp.diag(covariance)
    for i in range(error.size):
        row = covariance[i]
        weight = jnp.where(row[i] > floors[i], safe.divide(1.0, row[i]), 0)
        total += weight * error[i] ** 2
        error = error - weight * error[i] * row
        covariance = covariance - weight * row[:, None] * row
    return {"navigation_nees": total}
