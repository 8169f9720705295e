"""Aerodynamics of a user's own shape, from an STL file."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxentry.flight.labels import file_attributes
from jaxentry.io.errors import InputError
from jaxentry.io.text import read_bytes, read_text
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
    normals, areas = _read(Path(mesh))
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


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Outward normals, from the order of each triangle's corners, and areas."""
    import trimesh

    raw = read_bytes(path)
    if len(raw) != 84 + 50 * int.from_bytes(raw[80:84], "little"):
        raw = read_text(path).encode("ascii", errors="ignore")  # Not a binary STL.
    try:
        mesh: Any = trimesh.load_mesh(io.BytesIO(raw), file_type="stl")
    except Exception as error:  # The parser raises many kinds.
        raise InputError(f"{path}: cannot read it as STL; export it again") from error
    if not len(mesh.faces):
        raise InputError(f"{path}: holds no triangles; export the shape as STL")
    if not mesh.is_winding_consistent:
        raise InputError(
            f"{path}: its triangles face both ways; unify their normals, then export it"
        )
    crosses = np.asarray(mesh.triangles_cross, float)
    if np.linalg.norm(crosses.sum(axis=0)) > 0.01 * np.linalg.norm(crosses, axis=1).sum():
        raise InputError(f"{path}: the surface is open; close it, base included")
    doubled = np.linalg.norm(crosses, axis=1)
    inside_out = np.sum(crosses * mesh.triangles_center) < 0
    normals = crosses[doubled > 0] / doubled[doubled > 0, None]
    return -normals if inside_out else normals, doubled[doubled > 0] / 2
