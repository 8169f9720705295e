"""`compare` and `front`."""

import json

import numpy as np
import pytest
from scipy import stats
from support import MARGINAL

import jaxentry as je
from jaxentry.analysis.comparison import _paired_events
from jaxentry.cli import run

A = MARGINAL
B = je.replace(A, {"vehicle.mass": 5050.0})


@pytest.fixture(scope="module")
def compared():
    return je.compare(A, B, 64, seed=3)


def test_an_interval_is_that_of_the_paired_t_test(compared):
    a, b = (je.disperse(x, 64, 3) for x in (A, B))
    both = (a.status == "finished") & (b.status == "finished")
    assert 2 < compared.pairs == both.sum() < 64
    assert any("left out" in text for text in compared.warnings)
    found = compared.differences["heat_load_j_m2"]
    expected = stats.ttest_rel(b.heat_load[both], a.heat_load[both]).confidence_interval()
    np.testing.assert_allclose([found["low"], found["high"]], expected)
    assert found["mean"] == pytest.approx(found["b"] - found["a"])
    assert je.compare(a, B).differences["heat_load_j_m2"] == found


@pytest.mark.parametrize(("lost", "gained"), [(0.002, 0.01), (0.2, 0.1)])
def test_the_interval_of_a_probability_holds_it(lost, gained):
    draws = np.random.default_rng(0).uniform(size=(400, 300))
    found = [_paired_events(x < lost + 0.1, (lost < x) & (x < lost + 0.1 + gained)) for x in draws]
    assert np.mean([x.low <= gained - lost <= x.high for x in found]) > 0.92


def test_the_report_shows_what_differs_as_text(compared, tmp_path):
    changes, *distributions = je.plot.comparison(compared).axes
    assert f"{64 - compared.pairs} failed pairs" in changes.get_title()
    assert "failed" in distributions[0].get_legend().get_texts()[0].get_text()
    marked = compared.sweeps[1].copy()
    marked.attrs["scenario"] = json.dumps(json.loads(marked.scenario) | {"description": "<b>x"})
    page = je.report(je.compare(compared.sweeps[0], marked), tmp_path / "c.html").read_text("utf-8")
    assert "<td>vehicle.mass</td><td>5000 kg</td><td>5050 kg</td>" in page
    assert "&lt;b&gt;x" in page


def test_the_sides_are_named_for_what_differs(compared):
    assert compared.names == ("vehicle.mass = 5000 kg", "vehicle.mass = 5050 kg")
    a, b = compared.sweeps
    table = json.loads(b.scenario) | {"guidance": {"law": r"$\mine$"}}
    laws = je.compare(a, b.assign_attrs(scenario=json.dumps(table)))
    assert laws.names == ("constant-bank", r"$\mine$")
    assert r"B is $\mine$" in str(laws)
    je.plot.comparison(laws).draw_without_rendering()  # As mathematics, the name would fail.
    assert je.compare(a, a).names is None


def test_rounding_is_no_difference(compared):
    a = compared.sweeps[0]
    b = a.assign(speed=a.speed.copy(data=np.nextafter(a.speed.values, 0)))
    assert je.compare(a, b).outputs["speed"][2:] == (0, 0, 0)


def test_a_rigid_body_beside_a_point_mass_is_named(compared):
    a, b = compared.sweeps
    found = je.compare(a, b.assign(peak_total_alpha=b.time)).warnings
    assert any("only B is a rigid body" in text for text in found)


def test_a_comparison_says_what_can_be_saved_of_it(compared, tmp_path):
    with pytest.raises(je.InputError, match="save its sweeps"):
        je.save(compared, tmp_path / "compared.nc")


def test_unpaired_sweeps_are_refused(compared):
    with pytest.raises(je.InputError, match="not paired"):
        je.compare(compared.sweeps[0], je.disperse(B, 64, seed=4))


def test_the_command_gives_each_output_of_disperse(tmp_path, capsys):
    je.save(A, tmp_path / "a.toml")
    source = str(tmp_path / "a.toml")
    assert run(["disperse", source, "-n", "16", "--json"]) == 0
    outputs = json.loads(capsys.readouterr().out)["statistics"]
    assert run(["compare", source, source, "-n", "16", "--json"]) == 0
    differences = json.loads(capsys.readouterr().out)["differences"]
    assert differences.keys() == outputs.keys()
    assert [differences["time_s"][end] for end in ("low", "mean", "high")] == [0, 0, 0]
    assert run(["compare", source, source, "-n", "16", "--set-b", "vehicle.mass=5.05 t"]) == 0
    assert "5.05 t" in capsys.readouterr().out


class TwoWells(je.AbstractGuidance):
    """Schaffer's problem in a plane. Its front is the segment from (0, 0) to (1, 0)."""

    x: float = 0.0
    y: float = 0.0

    def step(self, memory, onboard, navigation):
        wells = {"left": self.x**2 + self.y**2, "right": -((self.x - 1) ** 2) - self.y**2}
        return je.Command(1.5, signals=wells), memory


@pytest.mark.slow
def test_the_front_of_two_wells_is_the_line_between_them(tmp_path):
    scenario = je.replace(A, {"guidance": TwoWells(), "entry.speed": 7000.0})
    bounds = {"guidance.x": (-2, 3), "guidance.y": (-2, 2)}
    found = je.front(scenario, bounds, {"left": 1, "right": -1}, samples=1, validation=2)
    data = found.to_xarray()
    assert len(found) > 20
    assert (np.diff(data.left) > 0).all()
    assert (np.diff(data.right) > 0).all()
    np.testing.assert_allclose(np.sqrt(data.left) + np.sqrt(-data.right), 1, atol=0.1)
    assert np.ptp(data["guidance.x"].values) > 0.9
    assert found.scenario(3).guidance.x == found.designs[3]["guidance.x"]
    assert len(je.plot.front(found).lines[0].get_xdata()) == len(found)
    je.save(found, tmp_path / "front.csv")
    assert len((tmp_path / "front.csv").read_text().splitlines()) == len(found) + 1


@pytest.mark.parametrize(
    ("bounds", "objectives", "cause"),
    [
        ((0, 2), ["time"], "two or three"),
        ((0, 2), {"time": 1, "heat_load": 3}, "no weights"),
        ((0, 2), ["time", "heat_lod"], "did you mean 'heat_load'"),
        (None, ["time", "heat_load"], "give its bounds"),
    ],
)
def test_bad_fronts(bounds, objectives, cause):
    with pytest.raises(je.InputError, match=cause):
        je.front(A, {"guidance.bank": bounds}, objectives)
