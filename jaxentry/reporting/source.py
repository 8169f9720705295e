"""A sweep to report on, with what is known of the scenario that flew it."""

import dataclasses
import json
import os
import shlex
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxentry.dispersion.storage import migrations, own_code, store
from jaxentry.dispersion.sweep import warnings_of
from jaxentry.guidance.registry import GUIDANCE, LANDING
from jaxentry.inputs.declared import is_built_in
from jaxentry.inputs.errors import InputError
from jaxentry.scenario.origin import as_table
from jaxentry.scenario.scenario import Scenario
from jaxentry.vehicle.heating import is_radiant

SCENARIO_FILE = "scenario.toml"
_STAND_IN_STORE = "again.zarr"


@dataclasses.dataclass(frozen=True)
class Source:
    """`table` is the scenario's file, and `scenario` what it gives, unless `problem` says why not.

    `stored` says that `path` is a store, which knows of any changes made after loading.
    """

    sweep: xr.Dataset
    path: Path | None
    stored: bool
    table: dict[str, Any]
    scenario: Scenario | None
    problem: str = ""

    def warnings(self) -> list[str]:
        if "warnings" in self.sweep.attrs:  # netCDF may give one string, or an empty array.
            return [str(text) for text in np.atleast_1d(self.sweep.attrs["warnings"])]
        if self.scenario is None:
            return [f"its flights were not checked for far misses or bad trim: {self.problem}"]
        return warnings_of(self.sweep, self.scenario)

    def preparation(self) -> str | None:
        """The command that makes a store to fly from, where the seed does not settle a sample."""
        method, axes = self.sweep.attrs.get("method", "random"), self.sweep["status"].dims[1:]
        if self.stored or (method == "random" and not axes):
            return None
        words = [SCENARIO_FILE, "-n", int(self.sweep["sample"].max()) + 1]
        words += ["--seed", self.sweep.attrs["seed"], "--method", method]
        for axis in (self.sweep[name] for name in axes):
            unit = "" if axis.attrs["units"] == "1" else f" {axis.attrs['units']}"
            values = ",".join(f"{x:.15g}{unit}" for x in axis.values)
            words += ["--grid", f"{str(axis.name).removeprefix('grid.')}={values}"]
        return self._command("disperse", *words, "--out", _STAND_IN_STORE)

    def replay(self, flight: int) -> str:
        """The command that flies a flight again, by its place in the flattened sweep."""
        row, point = divmod(flight, self.sweep["status"][0].size)
        sample = "--sample", int(self.sweep["sample"][row])
        if not self.stored and self.preparation() is None:
            return self._command("fly", SCENARIO_FILE, *sample, "--seed", self.sweep.attrs["seed"])
        points = ("--point", point) if self.sweep["status"].ndim > 1 else ()
        return self._command("fly", self.path if self.stored else _STAND_IN_STORE, *sample, *points)

    def _command(self, *words: object) -> str:
        own = False
        for name, laws in (("guidance", GUIDANCE), ("landing", LANDING)):
            law = laws.chosen(laws.spelled_out(self.table.get(name, {})))
            own |= law not in laws.variants or not is_built_in(laws.variants[law])
        plugin = ("--plugin", "YOUR_LAW.py") if own else ()
        return shlex.join(map(str, ("jaxentry", *words, *plugin)))


def opened(given: xr.Dataset | str | os.PathLike[str]) -> Source:
    path = None if isinstance(given, xr.Dataset) else Path(given).expanduser()
    if path is not None and path.is_dir():
        return _from_store(path)
    sweep = _checked(given if isinstance(given, xr.Dataset) else _read(Path(path or "")), path)
    table = json.loads(sweep.attrs["scenario"])
    try:
        with warnings.catch_warnings(action="ignore"):  # They were given when it was flown.
            scenario = migrations.built(table)
            if is_radiant(scenario.vehicle.heating) and migrations.RADIATIVE_OUTPUT not in sweep:
                scenario = migrations.with_radiation_as(scenario, False)
            return Source(sweep, path, False, table, scenario)
    except InputError as error:
        return Source(sweep, path, False, table, None, str(error))


def _from_store(path: Path) -> Source:
    with warnings.catch_warnings(action="ignore"):
        stored, disk = store.stored_scenario(path), store.Store(path)
        if not disk.done:
            raise InputError(f"{path}: it holds no samples yet; run `jaxentry disperse` again")
        sweep = _checked(disk.dataset(), path)
        table = json.loads(sweep.attrs["scenario"])
        if stored.loaded is None or not stored.fits(stored.loaded):
            problem = "it was flown with a law or model that is not known here; pass --plugin"
            return Source(sweep, path, True, table, None, problem)
        scenario = stored.restored(stored.loaded)
        verdict = own_code.compare_quickly(stored.code_record, scenario)
        if verdict is own_code.Verdict.EDITED:
            return Source(sweep, path, True, table, None, store.EDIT_WARNINGS[verdict])
        cautions = store.job_of(stored, scenario, disk.done).warnings()
        cautions += [store.EDIT_WARNINGS[verdict]] if verdict is own_code.Verdict.SUSPECT else []
        sweep.attrs["warnings"] = cautions + warnings_of(sweep, scenario)
        edited = stored.identity.get("edited") or stored.changed_defaults(stored.loaded)
        return Source(sweep, path, True, as_table(scenario) if edited else table, scenario)


def _read(path: Path) -> xr.Dataset:
    if not path.exists():
        raise InputError(f"{path}: no such file or store; check the path")
    if path.suffix.lower() != ".nc":
        raise InputError(
            f"{path}: a report needs a .zarr store or a .nc file; "
            "write one with `jaxentry disperse SCENARIO --out sweep.zarr`"
        )
    try:
        return xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as netCDF: {error}") from None


def _checked(sweep: xr.Dataset, path: Path | None) -> xr.Dataset:
    name = path or "sweep"
    if "status" not in sweep or sweep["status"].dims[:1] != ("sample",):
        raise InputError(f"{name}: not a sweep; a report is of what `disperse` gives")
    for attribute in ("scenario", "seed"):
        if attribute not in sweep.attrs:
            raise InputError(f"{name}: it lacks the attribute {attribute!r} that `disperse` gives")
    if not sweep["status"].size:
        raise InputError(f"{name}: it holds no samples")
    return sweep.assign(status=sweep["status"].load())
