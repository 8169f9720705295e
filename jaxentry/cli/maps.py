"""`jaxentry footprint` and `jaxentry corridor`."""

import collections
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output

if TYPE_CHECKING:
    import xarray as xr

Points = Annotated[int, typer.Option(help="Grid points along each axis.")]
Accuracy = Annotated[str, typer.Option(help="The largest miss that counts as arriving.")]
Span = Annotated[tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="With units.")]


def footprint(
    source: options.Source,
    points: Points = 24,
    accuracy: Accuracy = "5 nmi",
    blend: Annotated[
        float | None,
        typer.Option(help="Fly this blend k of the nominal and min angles of attack."),
    ] = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Map the targets that a scenario can reach within its limits."""
    import numpy as np

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    miss = options.quantity("--accuracy", accuracy, "m")
    if blend is not None:
        scenario = jaxentry.blend_alpha(scenario, blend)
    result = jaxentry.footprint(scenario, points, miss)
    sizes = {"length": "m", "width": "m", "area": "m^2"}
    outputs = {
        k: (np.array(result.attrs[k]), {"units": u}) for k, u in sizes.items() if k in result.attrs
    }
    _report(f"{source}: footprint", result, outputs, as_json, units)
    options.write_outputs(
        result, out, plot, lambda: jaxentry.plot.footprint_panels(result, scenario, units)
    )


def corridor(
    source: options.Source,
    points: Points = 16,
    speeds: Span = None,
    angles: Span = None,
    ratios: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="For aerocapture: L/D, or the jettison ratio."),
    ] = None,
    accuracy: Accuracy = "5 nmi",
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Map the entry speeds and flight-path angles from which a scenario keeps its limits.

    Given a target orbit, find the aerocapture corridor. --speeds, --ratios or --plot chart it.
    """
    import numpy as np

    def axis(option: str, span: tuple[str, str] | None, si_units: str) -> Any:
        if span is None:
            return None
        low, high = (options.quantity(option, end, si_units) for end in span)
        return np.linspace(low, high, min(max(points, 1), 10**4))

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    grid = axis("--speeds", speeds, "m/s"), axis("--angles", angles, "rad")
    miss = options.quantity("--accuracy", accuracy, "m")
    if scenario.target_orbit is not None:
        if plot:
            by_lift = scenario.vehicle.jettison_ratio is None
            ratios = ratios or ((0.1, 0.6) if by_lift else (2, 10))
            usual = float(scenario.entry.speed) * np.linspace(0.9, 1.3, max(points, 2))
            grid = usual if grid[0] is None else grid[0], grid[1]
        ratio_axis = ratios and np.linspace(*ratios, min(max(points, 1), 10**4))
        result = jaxentry.corridor(scenario, *grid, ratios=ratio_axis)
        return _report_capture(source, result, out, plot, as_json, units)
    result = jaxentry.corridor(scenario, *grid, points, miss, ratios=ratios)
    middle = result.sel(entry_speed=float(scenario.entry.speed), method="nearest")
    outputs = {"at_speed": (middle["entry_speed"].values, middle["entry_speed"].attrs)}
    for suffix in ("", "_inertial"):
        angle = middle[f"entry_flight_path_angle{suffix}"]
        inside = angle.values[middle["limited_by"].values == "none"]
        ends = (inside.min(), inside.max()) if inside.size else (np.nan, np.nan)
        for name, end in zip(("steepest", "shallowest"), ends, strict=True):
            outputs[name + suffix] = np.array(end), angle.attrs
    _report(f"{source}: entry corridor", result, outputs, as_json, units)
    _write(result, out, plot, jaxentry.plot.corridor if plot else None, units)


def _report_capture(
    source: str,
    result: "xr.Dataset",
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    units: str,
) -> None:
    import numpy as np

    outputs = {"at_speed": (np.array(result.attrs["at_speed"]), result["entry_speed"].attrs)}
    outputs |= {str(k): (np.array(result.attrs[k]), dict(x.attrs)) for k, x in result.items()}
    if as_json:
        output.print_json(output.flat_outputs(outputs) | {"frame": result.attrs["frame"]})
    else:
        output.print_outputs(f"{source}: aerocapture corridor", outputs, units)

    def draw() -> Any:
        from jaxentry.plot.aerocapture import feasibility

        return feasibility(result, units)

    options.write_outputs(result, out, plot, draw)


def _report(
    title: str, result: "xr.Dataset", outputs: output.Outputs, as_json: bool, units: str
) -> None:
    counts = dict(collections.Counter(result["limited_by"].values.ravel()).most_common())
    if as_json:
        frame = {"frame": result.attrs["frame"]} if "frame" in result.attrs else {}
        output.print_json(output.flat_outputs(outputs) | frame | {"limited_by": counts})
    else:
        output.print_outputs(title, outputs, units)
        output.print_table("Flights", ("Limited by", "Count"), counts.items())


def _write(
    result: "xr.Dataset", out: Path | None, plot: Path | None, draw: Any, units: str
) -> None:
    options.write_outputs(result, out, plot, lambda: draw(result, units=units).figure)
