"""A sweep on disk: a Zarr store that grows by complete samples.

Readers see only the consolidated metadata, which is replaced atomically after the data has been
written. A killed process or a full disk therefore leaves the store as it was after the last append.
"""

import contextlib
import copy
import dataclasses
import functools
import json
import os
import shutil
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr
import zarr

from jaxentry.compiled import machine
from jaxentry.compiled.machine import Hardware
from jaxentry.dispersion.running.job import Job
from jaxentry.dispersion.storage import identity, migrations, own_code
from jaxentry.dispersion.storage.own_code import Verdict
from jaxentry.formatting.labels import FORMAT_VERSION, file_attributes
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.files import check_destination, replacing
from jaxentry.scenario import catalogue, keys
from jaxentry.scenario.layers import file_keys, is_given
from jaxentry.scenario.origin import loadable_text
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.shield import pato
from jaxentry.vehicle.heating import RadiantSphereHeating, is_radiant

_MANIFEST, _LEAVES, _TABLES, _LOCK = "jaxentry.json", "scenario.npz", "tables", ".lock"
_METADATA = ".zmetadata"
# The values in one file of an array follow the size of the first append, within this range. Each
# file costs a millisecond to write, and a part-filled one is written again by the next append.
_VALUES_PER_FILE = 2**14, 2**18
_MAX_WRITERS = 8

EDIT_WARNINGS = {
    Verdict.EDITED: "your law or model has been edited since it flew these samples",
    Verdict.SUSPECT: "your law or model may have changed since it flew these samples",
}


class Store:
    """An open store. `open_for` holds its lock while a sweep writes to it.

    `done` is the number of samples stored. `verdict` says whether the user's law and models are
    still those that flew them. `as_stored` converts new samples to the definitions that the stored
    outputs use; see `migrations`.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.verdict = path, Verdict.SAME
        self.as_stored: Callable[[xr.Dataset], xr.Dataset] = lambda block: block
        self._metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}}
        if (path / _METADATA).exists():
            self._metadata = json.loads((path / _METADATA).read_text())["metadata"]

    @property
    def done(self) -> int:
        return self._length("sample")

    @property
    def lacks_radiation(self) -> bool:
        return bool(self.done) and not self._length(migrations.RADIATIVE_OUTPUT)

    @property
    def is_same_code(self) -> bool:
        return self.verdict is Verdict.SAME

    def mark_as_mixed(self) -> None:
        """Record that its samples may come from two versions of a user's code."""
        manifest = _manifest(self.path)
        manifest["identity"]["own code"] = own_code.MIXED
        _write_json(self.path / _MANIFEST, manifest)

    def append(self, block: xr.Dataset) -> None:
        """Add variables along their first dimension; the grid's coordinates are written once.

        A variable that the store's earlier samples lack is left out.
        """
        group = zarr.open_group(self.path, mode="a", zarr_format=2, use_consolidated=False)
        metadata, variables = dict(self._metadata), self.as_stored(block).variables
        with ThreadPoolExecutor(min(machine.cores(), _MAX_WRITERS)) as pool:
            write = functools.partial(self._append_variable, group)
            for written in pool.map(write, map(str, variables), variables.values()):
                metadata |= written
        hardware = Hardware.of(block.attrs)
        if self.done:
            hardware = hardware.including(Hardware.of(metadata[".zattrs"]))
        metadata[".zattrs"] = block.attrs | hardware.attributes()
        _write_json(self.path / ".zattrs", metadata[".zattrs"])
        _write_json(self.path / _METADATA, {"metadata": metadata, "zarr_consolidated_format": 1})
        self._metadata = metadata

    def _append_variable(self, group: zarr.Group, name: str, variable: Any) -> dict[str, Any]:
        """Write one variable, and return its new metadata."""
        grows, start = variable.dims[0] in ("sample", "flight"), self._length(name)
        if (start and not grows) or (self.done and not start):
            return {}
        values = variable.values.astype("U16") if variable.dtype == object else variable.values
        shape = (start + len(values), *values.shape[1:])
        if start:
            array: Any = group[name]
            array.resize(shape)
        else:
            per_file = int(np.clip(values.size, *_VALUES_PER_FILE))
            array = group.create_array(
                name,
                shape=shape,
                dtype=values.dtype,
                chunks=(max(1, per_file // values[0].size), *shape[1:]),
                fill_value=None,
                attributes={**variable.attrs, "_ARRAY_DIMENSIONS": list(map(str, variable.dims))},
                overwrite=True,
            )
        array.with_config({"write_empty_chunks": True})[start:] = values
        parts = (f"{name}/{part}" for part in (".zarray", ".zattrs"))
        return {part: json.loads((self.path / part).read_text()) for part in parts}

    def dataset(self) -> xr.Dataset:
        return xr.open_zarr(self.path, consolidated=True, chunks=None)

    def _length(self, name: str) -> int:
        return self._metadata.get(f"{name}/.zarray", {"shape": [0]})["shape"][0]


@contextlib.contextmanager
def open_for(
    path: str | os.PathLike[str], job: Job, settings: dict[str, Any]
) -> Iterator[tuple[Store, Job]]:
    """Create a store for a job, or reopen the store of the same job, and hold its lock.

    The store of a different job is refused and left untouched. This yields the store and the job.
    For a reopened store, the job's scenario has the stored values, so new samples match the earlier
    ones even if a default has changed.
    """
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
        store, wanted = Store(path), identity.describe(job) | settings
        if (path / _MANIFEST).exists():
            job = _stored_job(store, job, wanted)
        else:
            _create(path, job, wanted)
        yield store, job
    finally:
        lock.release()


def stored_sample(
    path: str | os.PathLike[str], index: int, point: int = 0, like: Scenario | None = None
) -> Scenario:
    """Sample `index` of a sweep store, as a scenario to fly again with its full history.

    `point` is the number of the grid point, counted with the last key varying fastest. The store
    holds the scenario and its tables, but no code. If the sweep used a law or model of your own,
    pass a scenario with the same law and models as `like`.
    """
    path = Path(path).expanduser()
    if like is not None and is_radiant(like.vehicle.heating) and Store(path).lacks_radiation:
        like = migrations.with_radiation_as(like, False)
    stored, done = stored_scenario(path, like, must_load=like is None), Store(path).done
    scenario = stored.loaded if like is None else like
    if scenario is None or not stored.fits(scenario):
        raise InputError(f"{path}: it was flown with a law or model of your own; pass `like`")
    scenario = stored.restored(scenario)
    caution = EDIT_WARNINGS.get(own_code.compare_quickly(stored.code_record, scenario))
    if caution:
        warnings.warn(
            f"{path}: {caution}, so this sample may differ from the stored one", stacklevel=2
        )
    job = job_of(stored, scenario, done)
    if not (0 <= index < done and 0 <= point < job.points):
        raise InputError(
            f"sample: the store holds samples 0 to {done - 1}, at grid points 0 to {job.points - 1}"
        )
    return job.scenario_of(index * job.points + point)


def job_of(stored: identity.Stored, scenario: Scenario, done: int) -> Job:
    """The job that flew a store's `done` samples."""
    known = stored.identity
    grid = {key: np.array(axis) for key, axis in known["grid"]}
    samples = known.get("hypercube size", done)
    return Job(scenario, samples, known["seed"], known["method"], grid, known["timing"])


def stored_flight(path: str | os.PathLike[str], index: int, point: int) -> xr.Dataset:
    """The summary that a store holds for one flight."""
    sample = Store(Path(path).expanduser()).dataset().isel(sample=index)
    place = np.unravel_index(point, sample["status"].shape) if sample["status"].ndim else ()
    return sample.isel(dict(zip(sample["status"].dims, place, strict=True)))


def stored_scenario(
    path: Path, asked: Scenario | None = None, must_load: bool = False
) -> identity.Stored:
    """What a store records of its scenario. `asked` is the one to compare with, if not its own."""
    manifest = _manifest(path)
    try:
        loaded = _rebuilt(path, manifest["scenario"])
        may_radiate = is_radiant(loaded.vehicle.heating) or manifest["identity"]["grid"]
        if may_radiate and Store(path).lacks_radiation:
            loaded = migrations.with_radiation_as(loaded, False)
        elif RadiantSphereHeating.__name__ in manifest["identity"]["models"]:
            is_on = is_radiant(loaded.vehicle.heating)
            loaded = loaded if is_on else migrations.with_radiation_as(loaded, True)
    except InputError as error:
        if must_load:
            raise InputError(f"{path}: {error}") from None
        loaded = None
    with np.load(path / _LEAVES) as leaves:
        stored = identity.Stored(manifest["identity"], dict(leaves), loaded)
    asked = asked or loaded
    return stored if asked is None else migrations.upgraded(stored, asked)


def _stored_job(store: Store, job: Job, wanted: dict[str, Any]) -> Job:
    path = store.path
    was_unsaid = not is_given(_manifest(path)["scenario"], "vehicle.heating.radiative")
    is_older = was_unsaid and store.lacks_radiation and is_radiant(job.flown.vehicle.heating)
    if is_older:
        job = dataclasses.replace(job, scenario=migrations.with_radiation_as(job.scenario, False))
    stored = stored_scenario(path, job.scenario)
    if not stored.is_asked_for(job.scenario):
        raise InputError(
            f"{path}: holds a sweep with another scenario; choose another path, or delete that "
            "folder if you no longer need its results"
        )
    for name, value in wanted.items():
        held = stored.identity.get(name)
        if held != value:
            was = f" ({held})" if isinstance(held, int | str) else ""
            raise InputError(f"{path}: holds a sweep with another {name}{was}; choose another path")
    # An empty store is created afresh, so that a law which failed at once can be fixed and rerun.
    if not store.done:
        _create(path, job, wanted)
        return job
    names, scenario = stored.changed_defaults(job.scenario), stored.restored(job.scenario)
    store.verdict = own_code.compare(stored.code_record, scenario)
    # If nothing has been upgraded, a changed default must be an edit to the user's own code.
    default_edited = names and own_code.same_toolchain(stored.code_record)
    if default_edited or store.verdict is Verdict.EDITED:
        raise InputError(
            f"{path}: {EDIT_WARNINGS[Verdict.EDITED]}; the store is left whole, so use a new path, "
            "or undo the edit"
        )
    if is_older:
        warnings.warn(f"{path}: {migrations.NO_RADIATION}", stacklevel=2)
    if names:
        warnings.warn(
            f"{path}: its samples were flown with earlier defaults of {', '.join(names)}",
            stacklevel=2,
        )
    job = dataclasses.replace(job, scenario=scenario, timing=stored.identity["timing"])
    if migrations.is_osculating(store.dataset()):
        warnings.warn(f"{path}: {migrations.OSCULATING}", stacklevel=2)
        store.as_stored = functools.partial(migrations.restated, job)
    return job


def _create(path: Path, job: Job, wanted: dict[str, Any]) -> None:
    # This comes before any file is written, as a law may fail to trace.
    record = own_code.record(job.scenario)
    if record:
        wanted = wanted | {"own code": record}
    wanted = wanted | {"timing": {key: keys.node(job.flown, key) for key in identity.TIMING}}
    table = json.loads(loadable_text(job.scenario))
    (path / _TABLES).mkdir(exist_ok=True)
    for number, (section, key) in enumerate(file_keys(table)):
        files = section[key] if isinstance(section[key], list) else [section[key]]
        copies = []
        for file in (Path(catalogue.aero_tables().get(name, str(name))) for name in files):
            copies.append(f"{_TABLES}/{number}-{len(copies)}-{file.name}")
            _copy(file, path / copies[-1])
        section[key] = copies if isinstance(section[key], list) else copies[0]
    with replacing(path / _LEAVES) as scratch:
        np.savez_compressed(scratch, **identity.leaves(job.scenario))  # pyright: ignore[reportArgumentType]
    wanted = wanted | identity.describe_scenario(job.scenario, _rebuilt(path, table))
    _write_json(path / _MANIFEST, file_attributes() | {"identity": wanted, "scenario": table})


def _copy(source: Path, copy: Path) -> None:
    """Copy a table file, or only the material's files from a heat shield's material folder."""
    if not source.is_dir():
        shutil.copyfile(source, copy)
        return
    copy.mkdir(exist_ok=True)
    for file in pato.files_in(source).values():
        shutil.copyfile(file, copy / file.name)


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


def _rebuilt(path: Path, table: dict[str, Any]) -> Scenario:
    """Build the stored scenario, with its table files read from the store's own copies."""
    table = copy.deepcopy(table)
    for section, key in file_keys(table):
        names = section[key]
        section[key] = (
            [str(path / n) for n in names] if isinstance(names, list) else str(path / names)
        )
    return migrations.built(table)


def _write_json(path: Path, document: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, indent=1))
