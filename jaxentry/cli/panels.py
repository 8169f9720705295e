"""`jaxentry panels`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options, output


def panels(
    mesh: Annotated[Path, typer.Argument(help="A closed STL surface.")],
    area: Annotated[str, typer.Option(help='The reference area, such as "18.7 m^2".')],
    mesh_unit: Annotated[str, typer.Option(help="The unit of its coordinates, such as mm.")],
    nose: Annotated[
        str, typer.Option(help="Where its nose points: +x, -x, +y, -y, +z or -z.")
    ] = "+x",
    top: Annotated[
        str | None, typer.Option(help="Where its top points: +z, or +x for a nose along z.")
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Sum Newtonian and free-molecular forces over a mesh, and fit quadratics to them."""
    sizes = (
        options.quantity("--area", area, "m^2"),
        options.quantity("--mesh-unit", f"1 {mesh_unit}", "m"),
    )
    options.check_outputs(out, None)
    table = jaxentry.panel_aerodynamics(mesh, *sizes, nose, top=top)
    fits = {str(name): column.attrs["fit"].tolist() for name, column in table.data_vars.items()}
    if as_json:
        output.print_json(fits)
    else:
        rows = ((name, *fit) for name, fit in fits.items())
        output.print_table("Fits from 15° to 50°, for α in degrees", ("", "1", "α", "α²"), rows)
    if out is not None:
        jaxentry.save(table, out)
