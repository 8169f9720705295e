"""Write results to files."""

import contextlib
import os
import secrets
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import tomli_w

from jaxentry.flight.labels import FORMAT_VERSION, flat_name
from jaxentry.flight.result import Flight
from jaxentry.flight.scenario import Scenario
from jaxentry.guidance.eguide.plan import Plan
from jaxentry.io.errors import InputError
from jaxentry.io.origin import as_table

if TYPE_CHECKING:
    import xarray as xr

DATA_SUFFIXES = (".csv", ".nc")


def save(result: "Flight | Plan | Scenario | xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write a flight, a plan or a dataset as netCDF (`.nc`) or CSV (`.csv`), in SI and degrees.

    netCDF holds everything. CSV holds a flight's history or a sweep's samples, with units in the
    headings. A scenario is written as TOML, with any leaves changed since it was loaded.
    An existing file is replaced only once the new one is whole.
    """
    if isinstance(result, Scenario):
        with replacing(check_destination(path, (".toml",))) as scratch:
            scratch.write_text(tomli_w.dumps(as_table(result)), encoding="utf-8")
        return
    path = check_destination(path, DATA_SUFFIXES)
    dataset = result.to_xarray() if isinstance(result, Flight | Plan) else result
    with replacing(path) as scratch:
        if path.suffix.lower() == ".nc":
            dataset.to_netcdf(scratch, engine="h5netcdf")
        else:
            _write_csv(dataset, scratch)


def check_destination(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """Refuse a path that cannot be written, so that no long run is lost at its end."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown format; end the name with {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it first")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write there; choose another path")
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block succeeds."""
    path = path.resolve()
    scratch = path.with_name(f".{secrets.token_hex(8)}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _write_csv(dataset: "xr.Dataset", path: Path) -> None:
    table = dataset.drop_dims(["flight", "row", "other_output"], errors="ignore")
    headings = {
        name: flat_name(str(name), variable.attrs.get("units", "1"))
        for name, variable in table.variables.items()
    }
    frame = table.to_dataframe().reset_index().rename(columns=headings)
    frame.assign(format_version=FORMAT_VERSION).to_csv(path, index=False)
