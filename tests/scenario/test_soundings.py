"""Soundings, winds and described columns: each gives its right values, or says what is wrong."""

import random

import numpy as np
import pytest
from support import CASES

import jaxentry as je
from jaxentry.environment import bodies, standard
from jaxentry.inputs import reading
from jaxentry.tables.formats import lines

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

KNOT = 1852 / 3600
# The standard atmosphere's own table: hPa, geopotential m, °C; and then kg/m³ and m/s.
LEVELS = [
    (1013.25, 0, 15.0, 1.2250, 340.29),
    (898.75, 1000, 8.5, 1.1116, 336.43),
    (540.20, 5000, -17.5, 0.73612, 320.53),
    (226.32, 11000, -56.5, 0.36392, 295.07),
    (54.75, 20000, -56.5, 0.088035, 295.07),
]
NAMES = ("PRES", "HGHT", "TEMP", "DWPT", "DRCT", "SKNT")
UNITS = ("hPa", "m", "C", "C", "deg", "knot")


@pytest.fixture
def load(tmp_path):
    def loaded(content, kinds="air wind", planet="wgs84", **more):
        (tmp_path / "table").write_text(content, encoding="utf-8")
        given, air = {"file": str(tmp_path / "table")} | more, {}
        air |= {"model": "table"} | given if "air" in kinds else {}
        air |= {"wind": given} if "wind" in kinds else {}
        return je.load(CASES / "base.toml", {"planet": planet, "atmosphere": air}).atmosphere

    return loaded


def rows(gap):
    """A dry standard day with a westerly, whose first level is underground and last has no wind."""
    measured = [[p, z, t, gap, 270, 10 + z // 1000] for p, z, t, _, _ in LEVELS]
    measured[-1][-2:] = gap, gap
    return [[1050.0, -300, gap, gap, gap, gap], *measured]


def fixed(table, align=">"):
    return "".join("".join(f"{x:{align}9}" for x in row).rstrip() + "\n" for row in table)


def wyoming(gap=""):
    rule = "-" * 54 + "\n"
    return rule + fixed([NAMES, UNITS]) + rule + fixed(rows(gap))


def page(*tables):
    parts = (
        f"<H2>00000 TEST Observations at 12Z 01 Jun 2026</H2>\n<PRE>\n{table}"
        "</PRE><H3>Station information and sounding indices</H3><PRE>\n"
        "          Station number: 1\n       Station elevation: 0.0\n</PRE>\n"
        for table in tables
    )
    return f"<HTML>\n{''.join(parts)}<P>Description of the columns.\n</HTML>\n"


def delimited(header, table, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in [*header, *table])


def igra():
    levels = [
        f"10 -9999 {round(100 * p):6} {z:5}B{round(10 * t):5}B-9999 -9999   270 "
        f"{round((10 + z // 1000) * KNOT * 10) if z < 2e4 else -9999:5}\n"
        for p, z, t, _, _ in LEVELS
    ]
    return "#ZZM00000001 2026 06 01 12 1100    5 ncdc-gts ncdc-gts       0        0\n" + "".join(
        levels
    )


CSV = ["pressure_hPa", "geopotential height_m", "temperature_C", "dew point temperature_C"]
CSV += ["wind direction_degree", "wind speed_knot"]
LAYOUTS = {
    "blanks": wyoming(),
    "page": page(wyoming()),
    "copied from a page": wyoming() + "\nStation information and sounding indices\nLevels: 6 6\n",
    "999": wyoming(999),
    "-9999": wyoming("-9999.0"),
    "slashes": wyoming("///"),
    "other names": fixed([("Pressure", "GPH", "Temp", "Td", "Dir", "Speed"), UNITS, *rows("")]),
    "to the left": fixed(
        [("Pressure", "GPH", "Temp", "Td", "Dir", "Speed"), UNITS, *rows("")], "<"
    ),
    "csv": delimited([CSV], rows("  ")),
    "from the top": delimited([CSV], rows("NaN")[::-1], "\t"),
    "in no order": delimited([CSV], [rows("")[i] for i in (3, 1, 5, 0, 2, 4)]),
    "spc": "%TITLE%\n TST 260601/1200\n LEVEL HGHT TEMP DWPT WDIR WSPD\n%RAW%\n"
    + delimited([], rows("-9999.00"))
    + "%END%\nCAPE: 0 J/kg\n",
    "igra": igra(),
}


def check_standard_day(air):
    geopotential = np.array([level[1] for level in LEVELS])
    altitude = geopotential / (1 - geopotential / 6356766)
    found = [
        np.interp(altitude, air.altitude, x) for x in (np.exp(air.log_density), air.speed_of_sound)
    ]
    np.testing.assert_allclose(found, np.array(LEVELS).T[3:], rtol=2e-4)
    np.testing.assert_allclose(air.wind.altitude, altitude[:-1], atol=0.01)
    np.testing.assert_allclose(air.wind.east, KNOT * np.array([10, 11, 15, 21]), atol=0.05)
    np.testing.assert_allclose(air.wind.north, 0, atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_standard_day_in_each_layout(load, layout):
    with reading.recorded() as readings:
        check_standard_day(load(LAYOUTS[layout]))
    assert any("Skipped for a blank or a code" in note for r in readings for note in r.notes)


def test_the_case_gives_its_winds_and_its_moist_air(load):
    air = load((CASES / "sounding.txt").read_text())
    np.testing.assert_allclose(air.wind.altitude, [520, 3000], rtol=1e-3)
    np.testing.assert_allclose(air.wind.east, [10 * KNOT, 20 * KNOT])
    # Its own last column is the virtual potential temperature.
    pressure, potential = np.array([950e2, 700e2, 500e2]), np.array([290.4, 298.4, 307.5])
    density = pressure / (287.05 * potential * (pressure / 1e5) ** (2 / 7))
    found = np.exp(np.interp([520.04, 3001.4, 5574.9], air.altitude, air.log_density))
    np.testing.assert_allclose(found, density, rtol=4e-4)
    dry = load((CASES / "sounding.txt").read_text(), "air", columns={"ignore": ["DWPT", "RELH"]})
    assert np.exp(dry.log_density[0] - air.log_density[0]) == pytest.approx(1.0035, abs=2e-4)


def test_a_sounding_fades_into_the_model_with_no_step(load):
    warm = [[round(p * (1 + z / 2e5), 3), z, t + 5, "", 270, 9] for p, z, t, _, _ in LEVELS]
    air, model = load(fixed([NAMES, UNITS, *warm]), "air"), standard.us76()
    altitude = np.arange(20.1e3, 200e3, 100)
    excess = np.interp(altitude, air.altitude, air.log_density) - np.interp(altitude, *model[:2])
    assert excess[0] == pytest.approx(np.log(1.1 * 216.65 / 221.65), abs=1e-3)
    assert np.abs(np.diff(excess)).max() < 0.02 * excess[0]
    np.testing.assert_allclose(excess[altitude > 31e3], 0, atol=1e-12)
    np.testing.assert_array_equal(air.speed_of_sound[-500:], model.speed_of_sound[-500:])


def test_any_table_may_name_a_model_above_it(load):
    table = "alt_km,rho_kgm3\n0,1.2\n40,4.1e-3\n"
    assert load(table, "air").altitude[-1] == 40e3
    assert load(table, "air", above="us62").log_density[-1] == standard.us62().log_density[-1]
    with pytest.raises(je.InputError, match="'us76' is not the air of mars"):
        load(table, "air", "mars", above="us76")


def test_pressure_and_temperature_give_the_density_of_another_planets_gas(load):
    air = load("h_km,p_Pa,T_K\n0,610,214\n10,240,200\n", "air", "mars")
    density = np.exp(np.interp(0, air.altitude, air.log_density))
    assert density == pytest.approx(610 * 0.04341 / (8.3143 * 214), rel=1e-4)
    assert air.log_density[-1] == bodies.profile("mars").log_density[-1]


def test_a_file_of_several_soundings_asks_which(load):
    content = page(wyoming().replace("270", " 90"), wyoming())
    with pytest.raises(je.InputError, match="it holds 2 soundings"):
        load(content)
    check_standard_day(load(content, columns={"where": {"sounding": 2}}))
    with pytest.raises(je.InputError, match="the heights start again here"):
        load(delimited([CSV], 2 * rows("")), "air")


def test_a_level_that_repeats_a_height_is_skipped(load):
    table = rows("")
    table.insert(3, [898.0, 1000, 8.0, "", 260, 30])
    check_standard_day(load(fixed([NAMES, UNITS, *table])))


def test_a_value_that_only_looks_like_a_code_is_kept(load):
    table = [[999.0, 120, 14, "", 90, 5], [899.0, 999, 8, "", 90, 5], [700.0, 9999, 0, "", 90, 5]]
    air = load(fixed([NAMES, UNITS, *table, [540.0, 5000, -17, "", 90, 5]]))
    np.testing.assert_allclose(air.wind.altitude, [120, 999, 5000], rtol=1e-3)
    assert np.isclose(air.altitude, 120, atol=0.01).any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LAYOUTS["other names"].replace("  m ", " ft "), "heights span 6.1 km, but its pres"),
        (wyoming().replace("  C        C", "  K        C"), "temperature must be"),
        (wyoming().replace("     15.0", "   #REF!  "), "fewer cells|temperature is"),
        (wyoming().replace("  ", " "), "fewer cells than headings"),
        ("h_m,p_hPa,T_K,RH\n0,1013,288,60\n1000,899,282,50\n", "at most that of saturated air"),
        (LAYOUTS["spc"].partition("%END%")[0], "no %END% closes"),
        (igra()[:-9] + "\n", "line 6: not a level of IGRA"),
    ],
    ids=range(7),
)
def test_a_damaged_sounding_is_refused(load, content, message):
    with pytest.raises(je.InputError, match=message):
        load(content, "air")


def test_random_blanks_never_shift_a_value_into_another_column(load):
    draw = random.Random(30)
    for _ in range(40):
        table = [[z, draw.randint(0, 359), draw.randint(0, 40), 7] for z in range(0, 9000, 1000)]
        for row in table[1:]:
            row[draw.randint(1, 3)] = draw.choice(["", 20])
        header = [("Alt", "Dir", "Speed", "Gust"), ("m", "deg", "m/s", "m/s")]
        with pytest.warns(UserWarning, match="rows were skipped"):
            wind = load(fixed([*header, *table, [9000, "", "", 1]], draw.choice("<>")), "wind").wind
        altitude, direction, speed = np.array([row[:3] for row in table if "" not in row[:3]]).T
        east = -speed * np.sin(np.radians(direction))
        np.testing.assert_allclose([wind.altitude, wind.east], [altitude, east], atol=1e-9)


@pytest.mark.parametrize("code", ["999", "999.9", "-9999", "99999", "", "NaN", "1e20", "-99.9"])
@pytest.mark.parametrize("column", ["999", "270"])
def test_a_missing_wind_is_skipped_with_a_word(load, code, column):
    content = (CASES / "wind_999.csv").read_text()
    content = content.replace("999,270", f"{code},270" if column == "999" else f"30,{code}")
    with pytest.warns(UserWarning, match="rows were skipped .*: line 3"):
        np.testing.assert_allclose(load(content, "wind").wind.east, [-10 * KNOT] * 2)


@pytest.mark.parametrize(
    ("heading", "east"),
    [
        ("direction (deg) blowing to", 10),
        ("Dir To [deg]", 10),
        ("windDirToward_deg", 10),
        ("wind blows towards (°)", 10),
        ("direction (deg) coming from", -10),
        ("azimuth from which it blows (deg)", -10),
        ("direction (deg)", -10),
    ],
)
def test_a_heading_says_which_way_the_wind_blows(load, heading, east):
    content = (CASES / "wind_toward.csv").read_text().replace("direction (deg) blowing to", heading)
    np.testing.assert_allclose(load(content, "wind").wind.east, [east] * 2)


@pytest.mark.parametrize(
    "heading",
    ["direction relative to runway (deg)", "direction_0_to_360_deg", "dir to north (deg)"],
)
def test_another_to_in_a_heading_is_no_answer(load, heading):
    content = (CASES / "wind_toward.csv").read_text().replace("direction (deg) blowing to", heading)
    with pytest.raises(je.InputError, match="does not say which way the wind blows"):
        load(content, "wind")


def test_a_wind_is_a_code_only_if_it_stands_out(load):
    with pytest.warns(UserWarning, match="rows were skipped .*: line 3"):
        wind = load("h_km,u_mps,v_mps\n0,5,1\n2,-99.9,-99.9\n4,15,2\n", "wind").wind
    np.testing.assert_allclose(wind.east, [5, 15])
    wind = load("h_km,u (cm/s)\n0,500\n2,999\n4,1500\n", "wind").wind
    np.testing.assert_allclose(wind.east, [5, 9.99, 15])


def test_a_balloon_that_bursts_gives_its_ascent(load):
    levels = [[level[1], level[0], level[2]] for level in LEVELS]
    flown = [[time, *level] for time, level in enumerate([*levels, [15e3, 120.0, -70]])]
    with pytest.warns(UserWarning, match="from line 2 to line 6"):
        air = load(delimited([["time_s", "gph_m", "p_hPa", "T_C"]], flown), "air")
    assert np.interp(15e3, air.altitude, air.speed_of_sound) == pytest.approx(295.07, abs=0.01)


def test_a_name_that_contradicts_the_heading_is_warned_of(load):
    with pytest.warns(UserWarning, match="reverses the wind"):
        load((CASES / "wind_toward.csv").read_text(), "wind", columns={"direction_from": 3})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("h_km,east_mps\n0,5\n400,9\n2700,20\n", "from 0 to 2,700 km; check the altitude's unit"),
        ("h_m,east_mps\n0,5\n4,9\n27,20\n", "check the altitude's unit"),
        ("h_km,east_mps\n0,5\n9,190\n", "line 3 has 190 m/s below 30 km"),
        ("h_m,east_mps\n0,5\n300,90\n600,6\n", "changes by 85 m/s in 300 m, from line 2"),
    ],
)
def test_a_wind_that_no_weather_gives_is_warned_of(load, content, message):
    with pytest.warns(UserWarning, match=message):
        load(content, "wind")


def test_a_wind_above_the_air_is_refused_but_titans_air_is_deep(load):
    content, km = (CASES / "wind_metres.csv").read_text(), {"altitude": {"unit": "km"}}
    with pytest.raises(je.InputError, match="400 to 2,700 km, which is above the atmosphere"):
        load(content, "wind", columns=km)
    assert load(content, "wind", "titan", columns=km).wind.altitude[0] == 400e3


@pytest.mark.parametrize(
    "legend",
    [
        "# Column 1 is Altitude (km)\n# Column 2 is Density (kg/m3)\n# Column 3 is T (K)\n",
        "Column 1: height [km]\nColumn 2: rho [kg m-3]\nColumn 3: temperature [K]\n",
        "% col 3 = temperature, K\n% col 1 = altitude, km\n% col 2 = density, kg/m^3\n% Run 4\n",
        "#  1: z (km)\n#  2: density (kg/m3)\n#  3: temperature (K)\n",
        "# 1: z (km)\n# 2: density (kg/m3)\n# 3: T (K)\n# Notes\n# 1. By balloon\n# 3. Smoothed\n",
        "# col 1: altitude (km), col 2: density (kg/m3), col 3: temperature (K)\n",
    ],
)
@pytest.mark.parametrize("mark", [" ", ",", "\t"])
def test_columns_that_the_lines_above_name(load, legend, mark):
    air = load(legend + delimited([], [[0, 1.2, 288.15], [40, 4.1e-3, 250.35]], mark), "air")
    found = [air.altitude, np.exp(air.log_density), air.speed_of_sound]
    np.testing.assert_allclose(found, [[0, 40e3], [1.2, 4.1e-3], [340.29, 317.19]], rtol=1e-4)


def climate_database(height="height above areoid (m) (MOLA zero datum)", **quantities):
    return "".join(
        f"{'#' * 40}\n### Ls 0.0deg. Latitude 18.4N.\n### Column 1 is {height}\n"
        f"### Column 2 is {name}\n### Retrieved on: 2026-01-01\n{'#' * 40}\n"
        + "".join(f"{z:15.5e}{x:15.5e}\n" for z, x in zip([-4e3, 0, 4e4], values, strict=True))
        for name, values in quantities.items()
    )


def test_the_blocks_of_the_mars_climate_database_are_joined(load):
    quantities = {
        "Density (kg/m3)": [np.nan, 0.015, 2.4e-4],
        "Temperature (K)": [np.nan, 214, 160],
        "W-E wind component (m/s)": [np.nan, 3, -40],
        "S-N wind component (m/s)": [np.nan, 1, 9],
    }
    air = load(climate_database(**quantities), planet="mars")
    found = [air.altitude, np.exp(air.log_density), air.wind.east, air.wind.north]
    np.testing.assert_allclose(found, [[0, 4e4], [0.015, 2.4e-4], [3, -40], [1, 9]])
    assert air.speed_of_sound[0] == pytest.approx((1.289 * 8.3143 * 214 / 0.04341) ** 0.5, rel=1e-4)
    with pytest.warns(UserWarning, match="give stop.ground"):
        load(climate_database("height above surface (m)", **quantities), "air", "mars")
    other_heights = climate_database(**quantities).replace("4.00000e+04", "5.00000e+04", 1)
    with pytest.raises(je.InputError, match="first column is not the first block's"):
        load(other_heights, "air", "mars")


def test_a_header_outranks_the_lines_above_it_and_a_wrong_count_is_refused(load):
    legend = "# Column 1 is altitude (m)\n# Column 2 is density (g/cm3)\n"
    for header in ("alt_km rho_kgm3\n", "# alt_km rho_kgm3\n"):
        assert load(f"{legend}{header}0 1.2\n40 4.1e-3\n", "air").altitude[-1] == 40e3
    with pytest.raises(je.InputError, match="name columns 0 to 1; check them, and count from 1"):
        load(legend.replace("1", "0").replace("2", "1") + "0 1e-3\n9e3 4e-4\n", "air")


def test_numbered_notes_are_not_names_of_columns(load):
    notes, table = "# 1. From MSIS\n# 2. January mean\n# 3. Thinned\n", "0 1.2\n40 4.1e-3\n"
    legend = "# Column 1 is altitude (km)\n# Column 2 is density (kg/m3)\n"
    headers = (f"alt_km rho_kgm3\n{notes}", f"{notes}# alt_km rho_kgm3\n#\n", notes + legend)
    for top in headers:
        assert load(top + table + notes, "air").altitude[-1] == 40e3
    columns = {"altitude": {"column": 1, "unit": "km"}, "density": {"column": 2, "unit": "kg/m^3"}}
    assert load(notes + table, "air", columns=columns).altitude[-1] == 40e3


@pytest.mark.parametrize("content", [*LAYOUTS.values(), climate_database(Density=[1, 1, 1])])
def test_the_limit_on_rows_holds_in_each_layout(load, monkeypatch, content):
    monkeypatch.setattr(lines, "MAX_ROWS", 5)
    with pytest.raises(je.InputError, match="more than the limit of 5 rows"):
        load(content)
