"""Write results to files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from jaxentry.formatting.labels import FORMAT_VERSION, flat_name
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.files import check_destination, replacing
from jaxentry.results.ephemeris import flight_ephemeris
from jaxentry.results.flight import Flight
from jaxentry.scenario.origin import as_table, with_own_defaults
from jaxentry.scenario.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr

DATA_SUFFIXES = (".csv", ".nc")
FLIGHT_SUFFIXES = (*DATA_SUFFIXES, ".oem")


def save(result: Any, path: str | os.PathLike[str], scenario: Scenario | None = None) -> None:
    """Write a flight, a plan or a dataset as netCDF (`.nc`) or CSV (`.csv`), in SI and degrees.

    netCDF holds everything. CSV holds a flight's history or a sweep's samples, with units in the
    headings. A scenario is written as TOML, with any leaves changed since it was loaded.
    A flight may also be written as a CCSDS ephemeris (`.oem`), in its planet's rotating frame.
    If it has been through `jit` or `vmap`, pass the `scenario` that it flew, for that planet.
    An existing file is replaced only once the new one is whole.
    """
    if isinstance(result, Scenario):
        with replacing(check_destination(path, (".toml",))) as scratch:
            table = with_own_defaults(as_table(result), result)
            scratch.write_text(tomli_w.dumps(table), encoding="utf-8")
        return
    if not (hasattr(result, "to_xarray") or hasattr(result, "to_netcdf")):
        parts = [x for x in ("scenario", "flight", "sweeps") if hasattr(result, x)]
        advice = f"save its {' or '.join(parts)}" if parts else "give a scenario, flight or dataset"
        raise InputError(f"result: no file holds a {type(result).__name__}; {advice}")
    path = check_destination(path, FLIGHT_SUFFIXES if isinstance(result, Flight) else DATA_SUFFIXES)
    if path.suffix.lower() == ".oem":
        with replacing(path) as scratch:
            scratch.write_text(flight_ephemeris(result, scenario), encoding="ascii")
        return
    dataset: Any = result.to_xarray() if hasattr(result, "to_xarray") else result
    with replacing(path) as scratch:
        if path.suffix.lower() == ".nc":
            dataset.to_netcdf(scratch, engine="h5netcdf")
        else:
            _write_csv(dataset, scratch)


def _write_csv(dataset: "xr.Dataset", path: Path) -> None:
    table = dataset.drop_dims(["flight", "row", "other_output"], errors="ignore")
    headings = {
        name: flat_name(str(name), variable.attrs.get("units", "1"))
        for name, variable in table.variables.items()
    }
    frame = table.to_dataframe().reset_index().rename(columns=headings)
    if "status" in dataset.attrs and "status" not in frame:  # A flight's history has no other.
        frame["status"] = dataset.attrs["status"]
    frame.assign(format_version=FORMAT_VERSION).to_csv(path, index=False)
