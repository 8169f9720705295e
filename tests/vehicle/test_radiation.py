"""Radiative heating is included wherever an entry is fast enough to have some."""

import warnings

import numpy as np
import pytest
from support import CASES

import jaxentry as je
from jaxentry.vehicle.correlations import RADIATIVE
from jaxentry.vehicle.heating import is_radiant

LARGE = {
    "vehicle.mass": "5000 kg",
    "vehicle.area": "12 m^2",
    "vehicle.heating.nose_radius": "2.5 m",
    "vehicle.heating.radiative": "none",
    "entry.speed": "12.5 km/s",
    "entry.flight_path_angle": "-7.5 deg",
}
SLOW = {"entry.speed": "7.6 km/s"}


def capsule(**keys):
    return je.load(CASES / "probe.toml", LARGE | keys)


def test_a_large_fast_capsule_radiates_unless_told_not_to():
    assert je.fly(capsule()).summary.peak_heat_rate == pytest.approx(15.8e6, rel=0.01)
    convective = capsule(**{"vehicle.heating.radiative": False})
    assert je.fly(convective).summary.peak_heat_rate == pytest.approx(3.78e6, rel=0.01)


@pytest.mark.parametrize("name", RADIATIVE)
def test_nothing_is_left_out_below_a_fits_onset(name):
    fit = RADIATIVE[name]
    density, speed, radius = np.array([1e-3, fit.onset, 3.0])
    assert fit.rate(density, speed, radius) < 2e-3 * 1.7e-4 * np.sqrt(density / radius) * speed**3


def test_every_way_to_speed_up_an_entry_turns_it_on(tmp_path):
    slow, expected = capsule(**SLOW), float(je.fly(capsule()).summary.peak_heat_rate)
    assert not is_radiant(slow.vehicle.heating)
    fast = je.replace(slow, {"entry.speed": 12.5e3})
    assert is_radiant(fast.onboard.vehicle.heating)
    assert je.fly(fast).summary.peak_heat_rate == pytest.approx(expected)
    spread = {"dispersions": {"entry.speed": {"uniform": "2 km/s"}}}
    assert is_radiant(capsule(**SLOW, **spread).vehicle.heating)
    grid = {"entry.speed": [7.6e3, 12.5e3]}
    sweep = je.disperse(
        capsule(**SLOW, dispersions="none"), 1, grid=grid, store=tmp_path / "a.zarr"
    )
    je.save(je.stored_sample(tmp_path / "a.zarr", 0), tmp_path / "slow.toml")
    assert sweep.peak_heat_rate.max() == pytest.approx(expected, rel=0.01)


def test_a_store_from_when_it_was_off_by_default_stays_so(tmp_path, monkeypatch):
    store, spread = tmp_path / "old.zarr", {"dispersions": {"vehicle.mass": {"normal": "1 %"}}}
    with monkeypatch.context() as patch:
        patch.setitem(RADIATIVE, "earth", RADIATIVE["earth"]._replace(onset=np.inf))
        old = je.disperse(capsule(**spread), 4, store=store).load()
    with pytest.warns(UserWarning, match="without radiative heating"):
        more = je.disperse(capsule(**spread), 6, store=store)
    np.testing.assert_array_equal(more.peak_heat_rate[:4], old.peak_heat_rate)
    assert more.peak_heat_rate.max() < 5e6
    with warnings.catch_warnings(action="error"):
        again = je.fly(je.stored_sample(store, 5)).summary
    assert again.peak_heat_rate == pytest.approx(more.peak_heat_rate[5].item())
