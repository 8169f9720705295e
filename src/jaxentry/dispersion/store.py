"""A sweep on disk: a Zarr store that grows by whole samples.

Readers see only the consolidated metadata, which is replaced in one step after the data is down. So
a kill or a full disk leaves the store as it was at the last append.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np
import xarray as xr
import zarr

from jaxentry.dispersion.job import Job
from jaxentry.dispersion.sampling import with_values
from jaxentry.flight.labels import FORMAT_VERSION, file_attributes
from jaxentry.flight.scenario import Scenario
from jaxentry.io import catalogue
from jaxentry.io.errors import InputError
from jaxentry.io.export import check_destination, replacing
from jaxentry.io.layers import file_keys
from jaxentry.io.load import build

_MANIFEST, _LEAVES, _TABLES, _LOCK = "jaxentry.json", "scenario.npz", "tables", ".lock"
_METADATA = ".zmetadata"
_VALUES_A_FILE = 16384


class Store:
    """An open store, held under its lock. `done` counts its samples."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}}
        if (path / _METADATA).exists():
            self._metadata = json.loads((path / _METADATA).read_text())["metadata"]

    @property
    def done(self) -> int:
        return self._length("sample")

    def append(self, block: xr.Dataset) -> None:
        """Add variables along their first dimension; the grid's coordinates are written once."""
        group, metadata = (
            zarr.open_group(self.path, mode="a", zarr_format=2, use_consolidated=False),
            dict(self._metadata),
        )
        for name, variable in block.variables.items():
            grows, start = variable.dims[0] in ("sample", "flight"), self._length(str(name))
            if start and not grows:
                continue
            values = variable.values.astype("U16") if variable.dtype == object else variable.values
            shape = (start + len(values), *values.shape[1:])
            if start:
                array: Any = group[str(name)]
                array.resize(shape)
            else:
                array = group.create_array(
                    str(name),
                    shape=shape,
                    dtype=values.dtype,
                    chunks=(max(1, _VALUES_A_FILE // values[0].size), *shape[1:]),
                    fill_value=None,
                    attributes={
                        **variable.attrs,
                        "_ARRAY_DIMENSIONS": list(map(str, variable.dims)),
                    },
                    overwrite=True,
                )
            array.with_config({"write_empty_chunks": True})[start:] = values
            for part in (".zarray", ".zattrs"):
                metadata[f"{name}/{part}"] = json.loads((self.path / str(name) / part).read_text())
        metadata[".zattrs"] = block.attrs
        _write_json(self.path / ".zattrs", block.attrs)
        _write_json(self.path / _METADATA, {"metadata": metadata, "zarr_consolidated_format": 1})
        self._metadata = metadata

    def dataset(self) -> xr.Dataset:
        return xr.open_zarr(self.path, consolidated=True, chunks=None)

    def _length(self, name: str) -> int:
        return self._metadata.get(f"{name}/.zarray", {"shape": [0]})["shape"][0]


@contextlib.contextmanager
def open_for(path: str | os.PathLike[str], job: Job, settings: dict[str, Any]) -> Iterator[Store]:
    """Create a store for a job, or reopen its own; any other is refused, and left untouched."""
    path = Path(path).expanduser()
    if not path.is_dir():
        check_destination(path, (".zarr",))
    ours = (path / _MANIFEST).exists() or (path / _LOCK).exists()
    if path.exists() and not ours and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{path}: exists, and is not a jaxentry sweep; choose another path")
    path.mkdir(exist_ok=True)
    lock = filelock.FileLock(path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path}: another run is using it; wait, or choose another path") from None
    try:
        identity = _identity(job) | settings
        if (path / _MANIFEST).exists():
            _check_same(path, _manifest(path)["identity"], identity)
        else:
            _create(path, job, identity)
        yield Store(path)
    finally:
        lock.release()


def stored_sample(
    path: str | os.PathLike[str], index: int, point: int = 0, like: Scenario | None = None
) -> Scenario:
    """Sample `index` of a sweep store, as a scenario to fly again with its full history.

    `point` numbers the grid point, the last key varying fastest. The store holds the scenario and
    its tables; only if it had a law or model of your own, pass a scenario `like` it.
    """
    path = Path(path).expanduser()
    manifest, done = _manifest(path), Store(path).done
    identity = manifest["identity"]
    leaves, structure = jax.tree.flatten_with_path(
        _rebuilt(path, manifest) if like is None else like
    )
    with np.load(path / _LEAVES) as stored:
        names = [jax.tree_util.keystr(place) for place, _ in leaves]
        if (
            not set(stored) <= set(names)
            or _kinds(structure.unflatten([x for _, x in leaves])) != identity["models"]
        ):
            raise InputError(f"{path}: it was flown with a law or model of your own; pass `like`")
        scenario = structure.unflatten(
            [stored.get(n, leaf) for n, (_, leaf) in zip(names, leaves, strict=True)]
        )
    grid = {key: np.array(axis) for key, axis in identity["grid"]}
    job = Job(
        scenario, identity.get("hypercube size", done), identity["seed"], identity["method"], grid
    )
    if not (0 <= index < done and 0 <= point < job.points):
        raise InputError(
            f"sample: the store holds samples 0 to {done - 1}, at grid points 0 to {job.points - 1}"
        )
    values = job.values_at(np.array([index * job.points + point], np.uint32))
    return with_values(scenario, {key: column[0] for key, column in values.items()})


def _identity(job: Job) -> dict[str, Any]:
    """All that decides a sweep's results."""
    digest = hashlib.sha256(re.sub(r"0x\w+", "", repr(job.scenario.simulation)).encode())
    digest.update(
        repr(
            [getattr(d, "relative", None) for _, d in sorted(job.scenario.dispersions.items())]
        ).encode()
    )
    for name, leaf in _arrays(job.scenario).items():
        digest.update(name.encode() + leaf.tobytes())
    identity = {
        "scenario": digest.hexdigest(),
        "models": _kinds(job.scenario),
        "seed": job.seed,
        "method": job.method,
        "grid": [[key, axis.tolist()] for key, axis in job.grid.items()],
    }
    return identity | ({"hypercube size": job.samples} if job.method == "latin-hypercube" else {})


def _kinds(scenario: Scenario) -> list[str]:
    law, vehicle = scenario.guidance, scenario.vehicle
    parts = (
        law,
        getattr(law, "corrector", None),
        scenario.abort and scenario.abort.guidance,
        vehicle.heating,
    )
    return [type(part).__name__ for part in parts]


def _arrays(scenario: Scenario) -> dict[str, np.ndarray]:
    leaves = (
        (jax.tree_util.keystr(place), np.asarray(x))
        for place, x in jax.tree.leaves_with_path(scenario)
    )
    return {name: leaf for name, leaf in leaves if leaf.dtype.kind in "fiub"}


def _check_same(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    for name in wanted:
        if stored.get(name) != wanted[name]:
            what = "scenario" if name == "models" else name
            was = (
                f" ({stored[name]})"
                if isinstance(stored.get(name), int) or name == "method"
                else ""
            )
            raise InputError(f"{path}: holds a sweep with another {what}{was}; choose another path")


def _create(path: Path, job: Job, identity: dict[str, Any]) -> None:
    table = json.loads(job.scenario.origin.text)
    (path / _TABLES).mkdir(exist_ok=True)
    for number, (section, key) in enumerate(file_keys(table)):
        files = section[key] if isinstance(section[key], list) else [section[key]]
        copies = []
        for file in (Path(catalogue.aero_tables().get(name, str(name))) for name in files):
            copies.append(f"{_TABLES}/{number}-{len(copies)}-{file.name}")
            shutil.copyfile(file, path / copies[-1])
        section[key] = copies if isinstance(section[key], list) else copies[0]
    with replacing(path / _LEAVES) as scratch:
        np.savez_compressed(scratch, **_arrays(job.scenario))  # pyright: ignore[reportArgumentType]
    _write_json(path / _MANIFEST, file_attributes() | {"identity": identity, "scenario": table})


def _manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((path / _MANIFEST).read_text())
    except (OSError, ValueError):
        raise InputError(f"{path}: not a jaxentry sweep store; check the path") from None
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: written by jaxentry {manifest['jaxentry_version']}; upgrade to open it"
        )
    return manifest


def _rebuilt(path: Path, manifest: dict[str, Any]) -> Scenario:
    table = manifest["scenario"]
    for section, key in file_keys(table):
        names = section[key]
        section[key] = (
            [str(path / n) for n in names] if isinstance(names, list) else str(path / names)
        )
    return build(table)


def _write_json(path: Path, document: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, indent=1))
