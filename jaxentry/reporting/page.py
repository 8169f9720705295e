"""`report`: fill the page's template."""

import os
from pathlib import Path
from typing import Any

import jinja2
import tomli_w
import xarray as xr

from jaxentry._version import __version__
from jaxentry.analysis import statistics
from jaxentry.analysis.comparison import HEADINGS, SETTING_HEADINGS, Comparison
from jaxentry.analysis.ellipse import ends_in_orbit, landing_ellipse
from jaxentry.analysis.reconstruction.result import KEY_HEADINGS, Reconstruction
from jaxentry.formatting import display
from jaxentry.inputs.files import check_destination, replacing
from jaxentry.reporting import glossary, pictures, tables
from jaxentry.reporting.points import Points
from jaxentry.reporting.source import SCENARIO_FILE, Source, opened


def report(
    sweep: xr.Dataset | Comparison | Reconstruction | str | os.PathLike[str],
    out: str | os.PathLike[str] = "report.html",
    *,
    units: str = "si",
) -> Path:
    """Write a sweep's report as one HTML file that opens offline, and return its path.

    `sweep` is what `disperse` returned, or the path of a `.zarr` store or a `.nc` file. It may also
    be what `compare` or `reconstruct` returned. Nothing is flown. Outputs are shown in `units` of
    "si" or "us", with angles in degrees. An existing file is replaced only once the new one is
    whole.
    """
    out = check_destination(out, (".html", ".htm"))
    display.unit("miss", "m", units)  # Refuses an unknown system before the work.
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or "", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    if isinstance(sweep, Comparison):
        page = environment.get_template("comparison.html").render(_compared(sweep, units))
    elif isinstance(sweep, Reconstruction):
        page = environment.get_template("reconstruction.html").render(
            result=sweep,
            keys=tables.Grid(KEY_HEADINGS, sweep.rows(units)),
            pictures=pictures.reconstructions(sweep, units),
            record=[("Reported by jaxentry", __version__)],
        )
    else:
        page = environment.get_template("report.html").render(_contents(opened(sweep), units))
    with replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return out


def _compared(result: Comparison, units: str) -> dict[str, Any]:
    attributes = result.sweeps[0].attrs
    return {
        "finished": result.pairs,
        "samples": result.sweeps[0].sizes["sample"],
        "seed": attributes["seed"],
        "warnings": result.warnings,
        "settings": tables.Grid(SETTING_HEADINGS, result.settings()),
        "legend": result.legend(),
        "differences": tables.Grid(HEADINGS, result.rows(units)),
        "pictures": pictures.comparisons(result, units),
        "record": [
            ("Flown by jaxentry", attributes.get("jaxentry_version", "unknown")),
            ("Reported by jaxentry", __version__),
        ],
    }


def _contents(source: Source, units: str) -> dict[str, Any]:
    sweep, attributes = source.sweep, source.sweep.attrs
    ellipse = landing_ellipse(sweep)
    scenario = source.scenario and source.scenario._table(units)
    return {
        "name": source.path.name if source.path else "",
        "description": source.table.get("description", ""),
        "flights": sweep["status"].size,
        "finished": int(statistics.finished(sweep).sum()),
        "warnings": [*source.warnings(), *(ellipse.warnings if ellipse else ())],
        "points": Points(sweep) if statistics.grid_axes(sweep) else None,
        "units": units,
        "carpets": pictures.carpets(sweep, units),
        "failures": tables.failures(sweep),
        "limits": tables.limits(sweep, units),
        "in_orbit": ends_in_orbit(sweep),
        "ellipse": ellipse and tables.ellipse_rows(ellipse, units),
        "endings": pictures.endings(sweep, units),
        "spread": tables.spread(sweep, units),
        "meanings": glossary.meanings(sweep),
        "histograms": pictures.histograms(sweep, units),
        "histories": pictures.histories(sweep, units),
        "kept": min(sweep.sizes.get("flight", 0), pictures.MAX_HISTORIES),
        "worst": tables.worst(source, units),
        "stored": source.stored,
        "preparation": source.preparation(),
        "scenario": [(key, f"{x} {unit}") for key, x, unit in scenario.rows] if scenario else [],
        "problem": source.problem,
        "dispersions": tables.dispersions(source.table, source.scenario),
        "scenario_file": SCENARIO_FILE,
        "toml": tomli_w.dumps(source.table),
        "record": [
            ("Samples", f"{sweep.sizes['sample']:,}"),
            *((str(axis), f"{sweep.sizes[axis]} values") for axis in sweep["status"].dims[1:]),
            ("Seed", attributes["seed"]),
            ("Sampling", attributes.get("method", "random")),
            ("Flown by jaxentry", attributes.get("jaxentry_version", "unknown")),
            ("JAX", attributes.get("jax_version", "unknown")),
            ("Device", attributes.get("device") or attributes.get("backend", "unknown")),
            ("Reported by jaxentry", __version__),
        ],
    }
