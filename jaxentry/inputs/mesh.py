"""A closed surface, from an STL file."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.text import read_bytes, read_text


def read_mesh(path: Path) -> tuple[np.ndarray, np.ndarray]:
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
