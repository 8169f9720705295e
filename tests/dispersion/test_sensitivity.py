import json

import numpy as np
import pytest
from scipy import stats
from support import optimised

import jaxentry as je
from jaxentry.analysis.sobol import total_shares
from jaxentry.cli import run
from jaxentry.dispersion.running.batch import fly_each
from jaxentry.dispersion.sampling import Sampler

ISHIGAMI = np.array([0.5576, 0.4424, 0.2437])


def ishigami(samples, seed, groups="xyz"):
    def function(v):
        return (np.sin(v["x"]) * (1 + 0.1 * v["z"] ** 4) + 7 * np.sin(v["y"]) ** 2)[:, None]

    drawn = np.random.default_rng(seed).uniform(-np.pi, np.pi, (2, 3, samples))
    return total_shares(function, *(dict(zip("xyz", x, strict=True)) for x in drawn), groups)


def test_the_ishigami_function_has_its_known_total_shares():
    np.testing.assert_allclose(ishigami(4096, 0).shares[0], ISHIGAMI, atol=0.05)
    grouped = ishigami(4096, 0, ["xz", "y"]).shares[0]
    np.testing.assert_allclose(grouped, ISHIGAMI[:2], atol=0.05)


def test_the_bounds_hold_the_known_shares():
    runs = [ishigami(512, seed) for seed in range(200)]
    held = np.mean([(run.lower <= ISHIGAMI) & (run.upper >= ISHIGAMI) for run in runs], axis=0)
    assert ((held > 0.9) & (held < 0.99)).all()


@pytest.mark.slow
@optimised()
def test_a_flights_shares_are_scipys_and_lead_the_table(tmp_path, capsys):
    from risk import CAPSULE

    linked = ["entry.flight_path_angle", "entry.speed"]
    matrix = [[1e-3, 0.15, 0], [0.15, 90, 0], [0, 0, 2e4]]
    covariance = {
        "keys": [*linked, "vehicle.mass"],
        "units": ["deg", "m/s", "kg"],
        "matrix": matrix,
    }
    scenario = je.load("orion-lunar", CAPSULE | {"covariance": covariance})
    budget = je.sensitivity(scenario, 4096)
    assert budget.group.sel(input=linked).values.tolist() == [" + ".join(linked)] * 2
    assert budget.group.sel(input="vehicle.mass") == "vehicle.mass"

    # scipy's inputs are numbers, so each is the number of the sample that a group's keys come from.
    groups, pool = np.unique(budget.group), Sampler.of(scenario).draw(np.arange(2**15), 7)

    def flights(numbers):
        chosen = zip(groups, numbers.astype(int), strict=True)
        flown = fly_each(scenario, {k: pool[k][n] for g, n in chosen for k in g.split(" + ")})
        return np.array([flown.peak_heat_rate, flown.peak_load, flown.miss])

    numbers = [stats.uniform(0, 2**15)] * groups.size
    theirs = stats.sobol_indices(func=flights, n=4096, dists=numbers, rng=0).total_order
    ours = budget.total_shares.sel(output=["peak_heat_rate", "peak_load", "miss"])
    np.testing.assert_allclose(ours.groupby("group").first(), theirs, atol=0.05)
    assert budget.shares_agree.sel(output="peak_heat_rate")
    assert not budget.agrees.sel(output="miss")
    assert not budget.total_shares.sel(output="speed").any()

    je.save(scenario, source := str(tmp_path / "entry.toml"))
    assert run(["sensitivity", source, "--json", f"--plot={tmp_path / 'budget.png'}"]) == 0
    miss = json.loads(capsys.readouterr().out)["miss_m"]
    assert set(miss["total_shares"]) == set(miss["total_shares_upper"]) == set(groups)
    assert run(["sensitivity", source, f"--out={tmp_path / 'budget.csv'}"]) == 0
    rows = capsys.readouterr().out.splitlines()
    assert "disagrees" in next(row for row in rows if row.startswith("Miss"))
