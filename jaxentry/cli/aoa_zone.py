"""`jaxentry aoa-zone`."""

import sys
from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.formatting import display

_SHOWN = ("speed", "floor_altitude", "alpha_min", "alpha_nominal", "alpha_max", "bank_max")
_DIVE = {"alpha_dive": "deg", "bank_dive": "deg", "transition_speed": "m/s"}


def aoa_zone(
    source: options.Source,
    method: Annotated[str, typer.Option(help="The root finder: autodiff or secant.")] = "autodiff",
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Find the angles of attack and bank that keep the path limits."""
    import numpy as np

    from jaxentry.formatting.labels import flat_name

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    zone = jaxentry.aoa_zone(scenario, method)
    dive = {name: (np.array(zone.attrs[name]), {"units": unit}) for name, unit in _DIVE.items()}
    if as_json:
        curves = {
            flat_name(str(k), v.attrs["units"]): v.values.tolist()
            for k, v in zone.variables.items()
        }
        output.print_json(
            {"feasible": bool(zone.attrs["feasible"]), **output.flat_outputs(dive), **curves}
        )
    else:
        output.print_outputs(f"{source}: the initial dive", dive, units)
        headings, columns = [], []
        for name in _SHOWN:
            unit = display.unit(name, zone[name].attrs["units"], units)
            headings.append(f"{display.title(name)}, {unit.label}")
            columns.append(zone[name].values[::-10] / unit.size)
        output.print_table("The glide", headings, zip(*columns, strict=True))
    options.write_outputs(zone, out, plot, lambda: jaxentry.plot.zone_panels(zone, units))
    if not zone.attrs["feasible"]:
        print(
            "even aoa.most dives through limits.heat_rate; try a shallower entry", file=sys.stderr
        )
        raise typer.Exit(1)
