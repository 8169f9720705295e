"""A closed surface, from an STL file."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.text import read_bytes, read_text

if TYPE_CHECKING:
    from trimesh import Trimesh

_HEADER, _TRIANGLE = 84, 50  # bytes, in a binary file
# The area-weighted normals of a closed surface sum to zero. A surface counts as closed if their sum
# is within this fraction of its area, an empirical allowance for small cracks.
_CLOSURE_TOLERANCE = 0.01


class Surface(NamedTuple):
    normals: np.ndarray  # Outward unit vectors, one row for each triangle.
    areas: np.ndarray
    extents: np.ndarray  # Along x, y and z.


def read_mesh(path: Path) -> Surface:
    """Read the triangles of one or more closed bodies, and orient every normal outward."""
    import trimesh

    content = _content(path)
    try:
        mesh = trimesh.load_mesh(io.BytesIO(content), file_type="stl", process=False)
    except ValueError as error:
        raise InputError(f"{path}: cannot read it as STL; export it again") from error
    if not len(mesh.faces):
        raise InputError(f"{path}: holds no triangles; export the shape as STL")
    if not np.abs(mesh.vertices).max() < 1e12:
        raise InputError(f"{path}: a corner is not a finite point; export it again")
    mesh.merge_vertices()
    mesh.update_faces(np.linalg.norm(mesh.triangles_cross, axis=1) > 0)
    if not len(mesh.faces):
        raise InputError(f"{path}: its triangles have no area; export the shape again")
    crosses = _outward(path, mesh)
    doubled = np.linalg.norm(crosses, axis=1)
    if np.linalg.norm(crosses.sum(axis=0)) > _CLOSURE_TOLERANCE * doubled.sum():
        raise InputError(f"{path}: the surface is open; close it, base included")
    return Surface(crosses / doubled[:, None], doubled / 2, np.asarray(mesh.extents))


def _content(path: Path) -> bytes:
    """A binary file up to its last triangle, or a text file in ASCII."""
    raw = read_bytes(path)
    size = _HEADER + _TRIANGLE * int.from_bytes(raw[_HEADER - 4 : _HEADER], "little")
    # In a text file, the bytes of the triangle count would imply a size far beyond the file's.
    if _HEADER <= size <= len(raw):
        return raw[:size]
    try:
        return read_text(path).encode("ascii", errors="ignore")
    except InputError:
        raise InputError(f"{path}: ends before its last triangle; export it again") from None


def _outward(path: Path, mesh: "Trimesh") -> np.ndarray:
    """Each triangle's outward normal, times twice its area."""
    crosses = np.asarray(mesh.triangles_cross, float)
    doubled, centres = np.linalg.norm(crosses, axis=1), mesh.triangles_center - mesh.centroid
    patch, turned = _patches(path, mesh)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(patch, values)[patch]

    # First orient each patch to agree with most of its own area. Then flip a closed patch if its
    # signed volume is negative. Open patches, which cracks or shared edges have separated, are
    # flipped together, by the sign of their total volume.
    sign = np.where(turned, -1.0, 1.0)
    crosses = crosses * np.where(summed(sign * doubled) < 0, -sign, sign)[:, None]
    leak = np.linalg.norm([summed(part) for part in crosses.T], axis=0)
    closed = leak < _CLOSURE_TOLERANCE * summed(doubled)
    volume = np.sum(crosses * centres, axis=1)
    inward = np.where(closed, summed(volume), volume[~closed].sum()) < 0
    return np.where(inward[:, None], -crosses, crosses)


def _patches(path: Path, mesh: "Trimesh") -> tuple[np.ndarray, np.ndarray]:
    """The connected patch of each triangle, and the triangles to flip to orient each patch."""
    from scipy import sparse
    from trimesh.grouping import group_rows

    count = len(mesh.faces)
    pairs = np.reshape(group_rows(mesh.edges_sorted, require_count=2), (-1, 2)).astype(int)
    one, other = mesh.edges_face[pairs].T
    # Neighbours with the same orientation traverse their shared edge in opposite directions. The
    # graph has a node for each side of each triangle, so an orientable patch forms two components.
    clash = count * (mesh.edges[pairs[:, 0], 0] == mesh.edges[pairs[:, 1], 0])
    links = np.r_[one, one + count], np.r_[other + clash, other + count - clash]
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(2 * count, 2 * count))
    front, back = sparse.csgraph.connected_components(graph, directed=False)[1].reshape(2, -1)
    if (front == back).any():
        raise InputError(
            f"{path}: its surface has no inside and outside; repair it, then export it"
        )
    return np.minimum(front, back), front > back
