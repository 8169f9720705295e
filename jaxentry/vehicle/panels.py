"""Force coefficients of a shape, summed over its flat panels.

The shape's nose points along +x and its top along +z. A panel's pressure depends only on its own
inclination, so a panel that faces away from the flow carries almost no load. Shadowing is not
modelled: a panel that faces the flow counts in full even if it lies behind another part. A convex
shape has no such panels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_erf = np.vectorize(math.erf, otypes=[float])


class Panels(NamedTuple):
    normals: Values  # Outward unit vectors, one in each row.
    areas: Values  # As multiples of the reference area.


def newtonian(panels: Panels, alpha: float) -> tuple[float, float]:
    """CL and CD from Cp = 2 sin²θ, where θ is a panel's inclination to the flow."""
    facing = np.maximum(-panels.normals @ _flow(alpha), 0)
    return _summed(panels, alpha, pressure=2 * facing**2, shear=np.zeros_like(facing))


def free_molecular(
    panels: Panels, alpha: float, speed_ratio: float, temperature_ratio: float
) -> tuple[float, float]:
    """CL and CD with fully diffuse reflection, by Schaaf and Chambré's formulas.

    `speed_ratio` is the flight speed divided by the most probable molecular speed.
    `temperature_ratio` is the wall temperature divided by the free-stream temperature.
    """
    normal = speed_ratio * (-panels.normals @ _flow(alpha))
    tail, arriving = np.exp(-(normal**2)) / math.sqrt(math.pi), 1 + _erf(normal)
    flux = tail + normal * arriving
    reflected = math.sqrt(math.pi * temperature_ratio) / 2 * flux
    pressure = (normal * flux + arriving / 2 + reflected) / speed_ratio**2
    return _summed(panels, alpha, pressure, shear=flux / speed_ratio)


def quadratic_fit(alpha_degrees: Values, coefficient: Values) -> Values:
    """The least-squares quadratic in α in degrees, constant term first.

    See Eqs. 14 to 19 of McNabb, "Investigation of Atmospheric Reentry for the Space Maneuver
    Vehicle".
    """
    return np.polynomial.polynomial.polyfit(alpha_degrees, coefficient, 2).astype(float)


def _flow(alpha: float) -> Values:
    return np.array([-math.cos(alpha), 0, math.sin(alpha)])


def _summed(panels: Panels, alpha: float, pressure: Values, shear: Values) -> tuple[float, float]:
    """CL and CD from the panels. `shear` multiplies the flow direction's tangential component."""
    flow, (normals, areas) = _flow(alpha), panels
    along = flow - (normals @ flow)[:, None] * normals
    force = (areas * shear) @ along - (areas * pressure) @ normals
    return float(force @ [math.sin(alpha), 0, math.cos(alpha)]), float(force @ flow)
