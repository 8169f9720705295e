"""Tudat's layout: the number of axes, a line of nodes for each, then one coefficient's grid.

The file does not name its axes. Tudat's angles are in radians, so an axis with values above π is
taken to be Mach number.
"""

import math
import re
from pathlib import Path

from jaxentry.inputs.errors import InputError
from jaxentry.tables import cells
from jaxentry.tables.formats.lines import Line, Row, check_rows

_IN_NAME = re.compile(r"(?<![a-z])(c_?[ldmna]|lift|drag)(?![a-z])", re.IGNORECASE)
_MAX_MACH = 100  # An axis with larger values is not taken to be Mach number.


def rewrite(path: Path, lines: list[Line], quantity: str) -> list[Line] | None:
    content = [line for line in lines if not cells.is_comment(line.text)]
    if len(content) < 3 or content[0].text.strip(" \t,;") not in ("1", "2", "3"):
        return None
    count = int(content[0].text.strip(" \t,;"))
    axes = [_cells(line) for line in content[1 : 1 + count]]
    if any(not axis or cells.count_numbers(axis) < len(axis) for axis in axes):
        return None
    if count == 3:
        raise InputError(f"{path}: Tudat's layout with three axes; keep only Mach number and alpha")
    check_rows(path, math.prod(map(len, axes)))
    grid = [Row(line.place, _cells(line)) for line in content[1 + count :]]
    if count == 1 and len(grid) == 1:
        grid = [Row(grid[0].place, [value]) for value in grid[0].cells]
    if len(grid) != len(axes[0]):
        raise InputError(
            f"{path}, {content[1].place}: {len(axes[0])} nodes but {len(grid)} rows; "
            "give a row for each"
        )
    named = {name.replace("_", "").upper() for name in _IN_NAME.findall(path.stem)}
    quantity = quantity or (named.pop() if len(named) == 1 else "coefficient")
    table = [Line(content[0].place, "\t".join([*_names(axes), quantity]))]
    across = [[node] for node in axes[1]] if count == 2 else [[]]
    for node, (place, row) in zip(axes[0], grid, strict=True):
        if len(row) != len(across):
            raise InputError(f"{path}, {place}: give a number in each of {len(across)} columns")
        table += [Line(place, "\t".join([node, *n, x])) for n, x in zip(across, row, strict=True)]
    return table


def _cells(line: Line) -> list[str]:
    commas_separate = "." in line.text or len(line.text.split()) == 1
    return re.sub("[,;]" if commas_separate else ";", " ", line.text).split()


def _names(axes: list[list[str]]) -> list[str]:
    """Headings for the axes. If their values leave any doubt, the scenario must name them."""
    names = []
    for axis in axes:
        nodes = [cells.number(node) for node in axis]
        is_mach = min(nodes) >= 0 and math.pi + 1e-3 < max(nodes) <= _MAX_MACH
        is_angle = max(map(abs, nodes)) <= math.pi + 1e-3
        names.append("mach" if is_mach else "alpha (rad)" if is_angle else "")
    certain = "mach" in names and all(names) and len(set(names)) == len(names)
    return names if certain else [f"axis {number + 1}" for number in range(len(axes))]
