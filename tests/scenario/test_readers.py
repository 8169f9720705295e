import numpy as np
import pytest

import jaxentry as je
from jaxentry.inputs.text import read_text
from jaxentry.vehicle.readers import read_aerodynamics

CLEAN = "mach,alpha_deg,CL,CD\n2,10,0.1,0.5\n2,20,0.2,0.6\n5,10,0.3,0.7\n5,20,0.4,0.8\n"
HEADER, *ROWS = CLEAN.splitlines()


def read(tmp_path, content):
    path = tmp_path / "aero.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_aerodynamics(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("alpha_deg", "AoA (°)").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "   ").upper(),
        "\n".join(["Wind tunnel, run 4", "# comment", HEADER, ",,,", *ROWS[::-1], ROWS[0]]),
    ],
)
def test_saved_forms_read_alike(tmp_path, content):
    table = read(tmp_path, content)
    np.testing.assert_allclose(np.degrees(table["alpha"]), [10, 20])
    np.testing.assert_array_equal(table["cl"], [[0.1, 0.2], [0.3, 0.4]])


@pytest.mark.every_version
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("units", ["km;°C;kg/m³", "km;N/m²;µg/m³", "–;°;–"])
def test_the_signs_of_units_survive_in_a_small_file(tmp_path, units, encoding):
    text = f"a;b;c\n{units}\n0;15;1,2\n5;-17;0,7\n"
    (tmp_path / "table.csv").write_text(text, encoding, newline="\r\n")
    assert read_text(tmp_path / "table.csv") == text


@pytest.mark.every_version
@pytest.mark.parametrize("text", ["", "\u200bM,\u200bα\u200b\n", "# encoding: latin-1\nµg/m³\n"])
def test_valid_utf8_is_never_taken_for_a_code_page(tmp_path, text):
    (tmp_path / "table.csv").write_text(text, "utf-8")
    assert read_text(tmp_path / "table.csv") == text


def test_utf16_without_its_mark_is_refused(tmp_path):
    with pytest.raises(je.InputError, match="save it as UTF-8"):
        read(tmp_path, CLEAN.encode("utf-16-le"))


@pytest.mark.every_version
@pytest.mark.parametrize(("remark", "encoding"), [("Продувка", "cp1251"), ("風洞、密度", "cp932")])
def test_a_comment_may_be_in_another_code_page(tmp_path, remark, encoding):
    table = read(tmp_path, f"# {remark}\n{CLEAN}".encode(encoding))
    np.testing.assert_array_equal(table["cl"], [[0.1, 0.2], [0.3, 0.4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("alpha_deg", "alpha"), "line 1: 'alpha' has no unit"),
        (CLEAN.replace("alpha_deg", "alpha_rad"), "beyond 180°"),
        (CLEAN.replace("0.3", "n/a"), "line 4: CL is 'n/a'"),
        (CLEAN.replace("0.7", "-0.7"), "line 4: CD must be positive"),
        (CLEAN.replace("5,10,0.3,0.7\n", ""), "no row for mach 5, alpha 10"),
        (CLEAN + "2,10,0.9,0.5", "line 6: conflicts with line 2"),
        (CLEAN.replace("0.2", "0,2"), "line 3: more cells"),
        ("", "no header"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, content, message):
    with pytest.raises(je.InputError, match=message):
        read(tmp_path, content)
