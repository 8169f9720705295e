"""Aerodynamic tables for a user's own shape, by a panel method on an STL file."""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from jaxentry.formatting.labels import file_attributes
from jaxentry.inputs import units
from jaxentry.inputs.errors import InputError
from jaxentry.tables.mesh import read_mesh
from jaxentry.vehicle import panels

# deg. The angles of attack that the quadratic fit covers, as in McNabb, "Investigation of
# Atmospheric Reentry for the Space Maneuver Vehicle".
FIT_RANGE = (15, 50)
AXES = {
    f"{sign}{name}": direction * axis
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for sign, direction in (("+", 1), ("-", -1))
}


def panel_aerodynamics(
    mesh: str | os.PathLike[str],
    area: float,
    scale: float | str = 1.0,
    nose: str = "+x",
    speed_ratio: float = 15.0,
    temperature_ratio: float = 1.0,
    top: str | None = None,
) -> xr.Dataset:
    """Lift and drag coefficients of a shape, at angles of attack from 0° to 90°.

    - `mesh`: a closed STL surface. Panels that are hidden behind other parts are not removed.
    - `area`: the reference area, m².
    - `scale`: the length of the mesh's unit in metres, or that unit's name, such as "in".
    - `nose`, `top`: the mesh's axes along which these point, from "+x" to "-z". By default the top
      is along +z, or along +x if the nose is on the z axis.
    - `speed_ratio`, `temperature_ratio`: for free-molecular flow, the speed divided by the most
      probable molecular speed, and the wall's temperature divided by the atmosphere's.

    The result has the Newtonian `cl` and `cd`, and `cl_free_molecular` and `cd_free_molecular`.
    Each variable's `fit` attribute is a quadratic in the angle in degrees, fitted from 15° to 50°,
    with the constant term first. Saved as CSV, the dataset can be a scenario's `vehicle.aero`.
    """
    try:
        scale = units.factor(scale, "m") if isinstance(scale, str) else scale
    except ValueError as error:
        raise InputError(f"scale: {error}") from None
    sizes = {
        "area": area,
        "scale": scale,
        "speed_ratio": speed_ratio,
        "temperature_ratio": temperature_ratio,
    }
    for name, value in sizes.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name}: {value} is impossible; it must be above 0")
    axes, surface = _body_axes(nose, top), read_mesh(Path(mesh))
    shape = panels.Panels(surface.normals @ axes.T, surface.areas * scale**2 / area)
    _warn_of_unit_or_nose(mesh, shape, np.abs(axes) @ surface.extents, axes)

    degrees = np.arange(91.0)
    alphas = np.radians(degrees)
    continuum = [panels.newtonian(shape, alpha) for alpha in alphas]
    free = [panels.free_molecular(shape, alpha, speed_ratio, temperature_ratio) for alpha in alphas]
    names = ("cl", "cd", "cl_free_molecular", "cd_free_molecular")
    fitted = (degrees >= FIT_RANGE[0]) & (degrees <= FIT_RANGE[1])
    variables = {}
    for name, column in zip(names, np.hstack([continuum, free]).T, strict=True):
        fit = panels.quadratic_fit(degrees[fitted], column[fitted])
        variables[name] = "alpha", column, {"units": "1", "fit": fit}
    return xr.Dataset(variables, {"alpha": ("alpha", degrees, {"units": "deg"})}, file_attributes())


def _body_axes(nose: str, top: str | None) -> np.ndarray:
    """The directions of the nose, the left and the top, as rows."""

    def direction(name: str, written: str) -> np.ndarray:
        axis = AXES.get(written.strip().lower().rjust(2, "+"))
        if axis is None:
            raise InputError(f"{name}: unknown direction {written!r}; use one of {', '.join(AXES)}")
        return axis

    forward = direction("nose", nose)
    up = direction("top", top or ("+x" if forward[2] else "+z"))
    if forward @ up:
        raise InputError(f"top: {top!r} is along the nose's axis; choose one across it")
    return np.array([forward, np.cross(up, forward), up])


def _warn_of_unit_or_nose(
    mesh: str | os.PathLike[str], shape: panels.Panels, extents: np.ndarray, axes: np.ndarray
) -> None:
    """Warn if the mesh's unit or nose direction looks wrong, which the table itself would not show.

    The thresholds are heuristics.
    """
    # The projected area along each body axis, as a multiple of the reference area.
    shadows = shape.areas @ np.abs(shape.normals) / 2
    if shadows.max() < 0.1 or np.sort(shadows)[1] > 10 or shadows.max() > 100:
        warnings.warn(
            f"{mesh}: its outline covers {shadows.max():.3g} times the reference area; "
            "check that area, and the mesh's unit",
            stacklevel=3,
        )
    # A body of revolution looks the same along two axes, and is asymmetric only along the third.
    lopsided = np.abs(shape.areas @ shape.normals**3) > 0.02 * shadows
    for across, along in ((1, 2), (2, 1)):
        alike = [np.allclose(size[0], size[across], rtol=0.02) for size in (extents, shadows)]
        if all(alike) and np.flatnonzero(lopsided).tolist() == [along]:
            name = "xyz"[np.abs(axes[along]).argmax()]
            warnings.warn(
                f"{mesh}: it looks like a body of revolution about {name}; "
                f"if so, give its nose as +{name} or -{name}",
                stacklevel=3,
            )
