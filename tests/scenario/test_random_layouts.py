"""A table in any layout reads right or is refused; it never reads wrong."""

import random

import numpy as np
import pytest

import jaxentry as je
from jaxentry.environment.readers import read_atmosphere
from jaxentry.tables.formats import lines
from jaxentry.vehicle.readers import read_aerodynamics

HEIGHT = np.array([0.0, 12e3, 40e3, 85e3])
DENSITY, KELVIN = 1.2 * np.exp(-HEIGHT / 7e3), np.array([290.0, 215, 250, 190])
MACH, ALPHA = np.repeat([2.0, 8.0], 2), np.radians([10.0, 30, 10, 30])
CL, CD = np.array([0.2, 0.6, 0.15, 0.5]), np.array([0.3, 0.7, 0.25, 0.65])

# Each column's spellings, and its values in each of some units.
AIR = [
    (
        "altitude|Z|Height|h|Geometric altitude",
        {"m": HEIGHT, "km": HEIGHT / 1e3, "NM": HEIGHT / 1852},
    ),
    ("rho|Density|ρ|mass density", {"kg/m3": DENSITY, "g/cm³": DENSITY / 1e3, "kg m-3": DENSITY}),
    ("T|Temp|temperature", {"K": KELVIN, "°C": KELVIN - 273.15, "degF": KELVIN * 1.8 - 459.67}),
]
AIR_EXTRAS = [
    ("p|Pressure", {"Pa": DENSITY * 287.05 * KELVIN}),
    ("H", {"m-3": 1e14 / (1 + HEIGHT)}),
    ("density sigma|DensityDeviation", {"%": KELVIN / 50}),
    ("Lat|t", {"deg": 0 * HEIGHT + 28.5}),
]
AERO = [
    ("Mach|M|Mach number|M_inf", {"": MACH}),
    ("alpha|AoA|α|angle of attack", {"deg": np.degrees(ALPHA), "rad": ALPHA}),
    ("CL|C_L|Lift coefficient", {"": CL}),
    ("CD|C_D", {"": CD}),
]
AERO_EXTRAS = [("Cl", {"": CL / 99}), ("Cn", {"": -CD / 99}), ("beta", {"deg": 0 * CL})]


def text(draw, columns, extras):
    """A table, and whether it was damaged."""
    columns = columns + draw.sample(extras, draw.randint(0, len(extras)))
    draw.shuffle(columns)
    mark = draw.choice([",", ";", "\t", "   ", " | ", ", "])
    form = draw.choice(["{} ({})", "{}[{}]", "{}_{}", "below"])
    names, below, cells = [], [], []
    for spellings, by_unit in columns:
        name, unit = draw.choice(spellings.split("|")), draw.choice(list(by_unit))
        names.append(form.format(name, unit) if unit and form != "below" else name)
        below.append(f"[{unit}]" if unit else "-")
        style = draw.choice([".12g", ".11e", ".11E"])
        cells.append([format(x, style) for x in by_unit[unit]])
    rows = [list(row) for row in zip(*cells, strict=True)]
    if mark == ";":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    draw.shuffle(rows)
    if damaged := draw.random() < 0.3:
        row, place = draw.choice([names, *rows]), draw.randrange(len(names))
        wrong = [[], [""], ["", row[place]], ["#N/A"], ["#DIV/0!"], ["n/a"]]
        row[place : place + 1] = draw.choice(wrong[:3] if row is names else wrong)
    top = draw.sample(["Run 4 of 2031", "# altitude, density, CL and CD", ""], draw.randint(0, 2))
    top += [draw.choice(["", "# "]) + mark.join(names), *[mark.join(below)] * (form == "below")]
    top += draw.choice([[], ["-" * 30], [""]])
    return draw.choice(["\n", "\r\n"]).join(top + list(map(mark.join, rows))), damaged


def read_air(path):
    found = read_atmosphere(path)
    return [found.altitude, np.exp(found.log_density), found.speed_of_sound**2 / (1.4 * 287.0531)]


def read_aero(path):
    found = read_aerodynamics(path)
    return [
        np.repeat(found["mach"], 2),
        np.tile(found["alpha"], 2),
        *map(np.ravel, (found["cl"], found["cd"])),
    ]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("read", "columns", "extras", "expected"),
    [
        (read_air, AIR, AIR_EXTRAS, [HEIGHT, DENSITY, KELVIN]),
        (read_aero, AERO, AERO_EXTRAS, [MACH, ALPHA, CL, CD]),
    ],
)
def test_a_random_layout_reads_right_or_is_refused(tmp_path, read, columns, extras, expected):
    draw, sound_but_refused = random.Random(1), []
    for _ in range(100):
        content, damaged = text(draw, columns, extras)
        (tmp_path / "table").write_bytes(content.encode(draw.choice(["utf-8", "utf-16"])))
        try:
            found = read(tmp_path / "table")
        except (je.InputError, UserWarning) as error:
            sound_but_refused += [f"{content}\n{error}"] * (not damaged)
        else:
            np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=content)
    assert not sound_but_refused, sound_but_refused[0]


@pytest.mark.parametrize(
    "content",
    [
        'VARIABLES = "M", "CD"\n' + "1 1\n" * 30,
        "2\n0 .1 .2 .3 .4\n4 5 6 7 8\n" + "1 1 1 1 1\n" * 5,
    ],
)
def test_the_limit_on_rows_holds_in_every_format(tmp_path, monkeypatch, content):
    monkeypatch.setattr(lines, "MAX_ROWS", 20)
    (tmp_path / "CD.dat").write_text(content)
    with pytest.raises(je.InputError, match="more than the limit of 20 rows"):
        read_aerodynamics(tmp_path / "CD.dat")
