"""Units and heights as handbooks and data sheets write them. The values are worked by hand."""

import numpy as np
import pytest

import jaxentry as je
from jaxentry.inputs.units import to_si


@pytest.mark.parametrize(
    ("text", "units", "expected"),
    [
        *((f"800 {x}", "J/kg/K", 800) for x in ("J/kg-K", "J/kg·K", "J/kgK", "J/kg K", "J/kg.K")),
        *((f"2 {x}", "W/m/K", 2) for x in ("W/m-K", "W/mK", "W/m-°C", "W/(m·K)", "W/m·°C")),
        ("1 Btu/lb-°F", "J/kg/K", 4186.8),
        ("1 BTU/lbm-R", "J/kg/K", 4186.8),
        ("1 Btu/hr-ft-F", "W/m/K", 1.730735),
        ("1 Btu/ft2-s", "W/m^2", 11356.53),
        ("0.02 deg/sec/sqrt(hz)", "rad/s^0.5", np.radians(0.02)),
        ("5 mdps/√Hz", "rad/s^0.5", np.radians(0.005)),
        ("0.1 dps", "rad/s", np.radians(0.1)),
        ("0.1 mg/sqrt(hz)", "m/s^1.5", 9.80665e-4),
        ("2 mG", "m/s^2", 0.0196133),
        ("3 thou", "m", 76.2e-6),
    ],
)
def test_spellings(text, units, expected):
    assert to_si(text, units) == pytest.approx(expected, rel=1e-5)


def wind(tmp_path, heading, direction="deg"):
    path = tmp_path / "wind.csv"
    path.write_text(f"{heading},speed (m/s),direction ({direction})\n0,2,270\n600,9,270\n")
    return je.load("osiris-rex", {"atmosphere.wind.file": str(path)}).atmosphere.wind


def test_a_mil_is_never_guessed(tmp_path):
    with pytest.raises(je.InputError, match="ambiguous"):
        wind(tmp_path, "altitude (m)", "mil")
    with pytest.raises(ValueError, match="ambiguous"):
        to_si("5 mils", "m")


def test_a_height_above_the_ground_counts_from_it(tmp_path):
    np.testing.assert_allclose(wind(tmp_path, "Altitude AGL (m)").altitude, [1300, 1900])
    np.testing.assert_allclose(wind(tmp_path, "Altitude MSL (m)").altitude, [0, 600])
