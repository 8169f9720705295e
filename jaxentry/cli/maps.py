"""`jaxentry footprint` and `jaxentry corridor`."""

import collections
from typing import TYPE_CHECKING, Annotated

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

    count = min(max(points, 1), 10**4)

    def axis(option: str, span: tuple[str, str] | None, si_units: str) -> np.ndarray | None:
        if span is None:
            return None
        low, high = (options.quantity(option, end, si_units) for end in span)
        return np.linspace(low, high, count)

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    speed_axis, angle_axis = axis("--speeds", speeds, "m/s"), axis("--angles", angles, "rad")
    miss = options.quantity("--accuracy", accuracy, "m")
    if scenario.target_orbit is None:
        result = jaxentry.corridor(scenario, speed_axis, angle_axis, points, miss, ratios=ratios)
        outputs = _entry_angles(result, float(scenario.entry.speed))
        _report(f"{source}: entry corridor", result, outputs, as_json, units)
        options.write_outputs(
            result,
            out,
            plot,
            lambda: jaxentry.plot.corridor(result, units=units).figure,  # pyright: ignore[reportArgumentType]
        )
        return
    if plot:
        by_lift = scenario.vehicle.jettison_ratio is None
        ratios = ratios or ((0.1, 0.6) if by_lift else (2, 10))
        if speed_axis is None:
            speed_axis = float(scenario.entry.speed) * np.linspace(0.9, 1.3, max(points, 2))
    ratio_axis = ratios and np.linspace(*ratios, count)
    chart = jaxentry.corridor(scenario, speed_axis, angle_axis, ratios=ratio_axis)
    outputs = {"at_speed": (np.array(chart.attrs["at_speed"]), chart["entry_speed"].attrs)}
    outputs |= {str(k): (np.array(chart.attrs[k]), dict(x.attrs)) for k, x in chart.items()}
    _report(f"{source}: aerocapture corridor", chart, outputs, as_json, units)
    options.write_outputs(chart, out, plot, lambda: jaxentry.plot.feasibility(chart, units))


def _entry_angles(result: "xr.Dataset", speed: float) -> output.Outputs:
    """The corridor's steepest and shallowest entries, at the speed nearest to this one."""
    import numpy as np

    middle = result.sel(entry_speed=speed, method="nearest")
    outputs = {"at_speed": (middle["entry_speed"].values, middle["entry_speed"].attrs)}
    for suffix in ("", "_inertial"):
        angle = middle[f"entry_flight_path_angle{suffix}"]
        inside = angle.values[middle["limited_by"].values == "none"]
        ends = (inside.min(), inside.max()) if inside.size else (np.nan, np.nan)
        for name, end in zip(("steepest", "shallowest"), ends, strict=True):
            outputs[name + suffix] = np.array(end), angle.attrs
    return outputs


def _report(
    title: str, result: "xr.Dataset", outputs: output.Outputs, as_json: bool, units: str
) -> None:
    document = output.flat_outputs(outputs)
    if "frame" in result.attrs:
        document["frame"] = result.attrs["frame"]
    if "limited_by" in result:  # An aerocapture corridor is solved for, so it has no flights.
        counts = collections.Counter(result["limited_by"].values.ravel())
        document["limited_by"] = dict(counts.most_common())
    if as_json:
        output.print_json(document)
        return
    output.print_outputs(title, outputs, units)
    if "limited_by" in document:
        output.print_table("Flights", ("Limited by", "Count"), document["limited_by"].items())
