import json

import jax
import numpy as np
from support import point_mass

import jaxentry as je
from jaxentry.cli import run
from jaxentry.flight.fly import as_flown

STEEP = {
    "entry": {"speed": "9 km/s", "flight_path_angle": "-7 deg"},
    "guidance": {"bank": "90 deg"},
}
DISTRIBUTIONS = {"entry.flight_path_angle": {"normal": "0.3 deg"}, "vehicle.cd": {"normal": 0.05}}


def test_an_offset_moves_the_truth_alone():
    bump = (0.1 * np.hanning(201)).tolist()
    offsets = {"vehicle.mass": {"offset": "-2 %"}, "atmosphere.perturbation": {"offset": bump}}
    scenario = point_mass(dispersions=offsets)
    assert (scenario.vehicle.mass, scenario.onboard.vehicle.mass) == (4900, 5000)
    assert scenario.atmosphere.perturbation.tolist() == bump
    assert not scenario.onboard.atmosphere.perturbation.any()
    assert not scenario.dispersions


def test_the_most_likely_failure_is_saved_and_flown(tmp_path, capsys):
    source, worst = str(tmp_path / "entry.toml"), str(tmp_path / "worst.toml")
    je.save(scenario := point_mass(**STEEP, dispersions=DISTRIBUTIONS), source)
    options = ["--limit=load", "--above=28 g", "-n1000", "--method=sampled"]
    assert run(["risk", source, *options, f"--out={worst}"]) == 0
    capsys.readouterr()
    assert run(["fly", worst, "--json"]) == 0
    assert 28 < json.loads(capsys.readouterr().out)["peak_load_g"] < 28.3
    found = je.risk(scenario, "load", 1000, above=28, method="sampled")
    saved, held = (jax.tree.leaves(as_flown(s)) for s in (je.load(worst), found.scenario))
    for one, other in zip(saved, held, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-13)
