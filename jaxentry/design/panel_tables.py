"""Aerodynamics of a user's own shape, from an STL file."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.mesh import read_mesh
from jaxentry.results.labels import file_attributes
from jaxentry.vehicle import panels

FIT_RANGE = (15, 50)  # deg; McNabb's
NOSES = {"+x": 1.0, "-x": -1.0}


def panel_aerodynamics(
    mesh: str | os.PathLike[str],
    area: float,
    scale: float = 1.0,
    nose: str = "+x",
    speed_ratio: float = 15.0,
    temperature_ratio: float = 1.0,
) -> xr.Dataset:
    """Newtonian `cl` and `cd`, and `cl_free_molecular` and `cd_free_molecular`, from 0° to 90°.

    `mesh` is a closed STL surface with its top along +z and its `nose` along "+x" or "-x". `scale`
    is the metres in one of its units, and `area` the reference area, m². Panels hidden behind other
    parts are not removed. Each variable's `fit` attribute is its quadratic in degrees from 15° to
    50°, constant term first. Saved as CSV, the dataset serves as a scenario's `vehicle.aero`.
    """
    sizes = {
        "area": area,
        "scale": scale,
        "speed_ratio": speed_ratio,
        "temperature_ratio": temperature_ratio,
    }
    for name, value in sizes.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name}: {value} is impossible; it must be above 0")
    if nose not in NOSES:
        raise InputError(f"nose: unknown direction {nose!r}; use '+x' or '-x'")
    normals, areas = read_mesh(Path(mesh))
    shape = panels.Panels(normals * [NOSES[nose], 1, 1], areas * scale**2 / area)

    degrees = np.arange(91.0)
    continuum = [panels.newtonian(shape, alpha) for alpha in np.radians(degrees)]
    free = [
        panels.free_molecular(shape, a, speed_ratio, temperature_ratio) for a in np.radians(degrees)
    ]
    names = ("cl", "cd", "cl_free_molecular", "cd_free_molecular")
    fitted = (degrees >= FIT_RANGE[0]) & (degrees <= FIT_RANGE[1])
    variables = {
        name: (
            "alpha",
            column,
            {"units": "1", "fit": panels.quadratic_fit(degrees[fitted], column[fitted])},
        )
        for name, column in zip(names, np.hstack([continuum, free]).T, strict=True)
    }
    return xr.Dataset(variables, {"alpha": ("alpha", degrees, {"units": "deg"})}, file_attributes())
