"""Programs and files made with a release keep working. `release.py` records what is pinned."""

import contextlib
import json
import operator
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import release
import xarray as xr
from support import optimised

import jaxentry as je
from jaxentry.cli import run
from jaxentry.guidance import registry

ARCHIVES = sorted((Path(__file__).parent / "released").glob("*.tar.gz"))
SLOW = (
    *("sensitivity", "aoa-zone", "plan", "optimize", "reproduce", "risk", "fly aerocapture"),
    *("tune", "footprint", "corridor", "disperse descent", "descent.zarr", "brent.zarr"),
    *("plugin.zarr", "autodiff.zarr", "msl.zarr", "aerocapture.zarr", "skirt.zarr"),
    *("landing.zarr", "aimed.zarr", "shielded.zarr"),
)


def recorded(archive):
    """The names of the files and commands that a release's archive holds."""
    with tarfile.open(archive) as files:
        surface = json.load(files.extractfile("./surface.json"))
        return {*surface["json"], *(Path(name).name for name in files.getnames())}


RECORDED = {archive: recorded(archive) for archive in ARCHIVES}
each_release = pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name[:7])


def each_recorded(names):
    """Runs a test on each of some files or commands, for every release that recorded it."""
    cases = [
        pytest.param(
            archive,
            name,
            marks=[pytest.mark.slow] * (name in SLOW),
            id=f"{archive.name[:7]}-{name}",
        )
        for name in names
        for archive in ARCHIVES
        if name in RECORDED[archive]
    ]
    return pytest.mark.parametrize(("archive", "name"), cases)


@pytest.fixture(autouse=True)
def pinned(archive, tmp_path, monkeypatch):
    shutil.unpack_archive(archive, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    return json.loads(Path("surface.json").read_text())


def disperse(name, samples):
    return run(
        ["disperse", *release.STORES[name], f"--samples={samples}", f"--out={name}", "--json"]
    )


def contents(name):
    return {f: f.read_bytes() for f in Path(name).rglob("*") if f.is_file() and f.name != ".lock"}


@each_release
def test_names_arguments_and_flags_remain(pinned):
    today = release.surface()
    for name, old in pinned["names"].items():
        new = today["names"][name]
        if isinstance(operator.attrgetter(name)(je), type):
            assert set(old) <= set(new), name
            continue
        positional = [p[:2] for p in old if p[1] != "KEYWORD_ONLY"]
        assert [p[:2] for p in new[: len(positional)]] == positional, name
        assert {p[0] for p in old} <= {p[0] for p in new}, name
        assert {p[0] for p in new if p[2]} <= {p[0] for p in old if p[2]}, name
    for command, flags in pinned["flags"].items():
        assert set(flags) <= set(today["flags"][command]), command


PRINTED = {}  # Each command's keys today, which serve for every release.


@each_recorded(release.COMMANDS)
def test_json_keys_remain(pinned, name):
    if name not in PRINTED:
        PRINTED[name] = release.json_keys(release.printed(name, *release.COMMANDS[name]))
    assert set(pinned["json"][name]) <= PRINTED[name]


@each_release
@pytest.mark.every_version
def test_scenario_flight_and_sweep_files_hold_what_is_flown_today():
    assert type(je.load("saved.toml").guidance.corrector).__name__ == "Newton"
    scenario = je.load("mission.toml")
    flight, stored = je.fly(scenario), xr.load_dataset("flight.nc")
    xr.testing.assert_allclose(flight.to_xarray()[list(stored)], stored, rtol=1e-7, atol=1e-6)
    je.save(flight, "today.csv")
    old = pd.read_csv("flight.csv")
    np.testing.assert_allclose(pd.read_csv("today.csv")[old.columns], old, rtol=1e-7, atol=1e-6)
    sweep = xr.load_dataset("sweep.nc")
    np.testing.assert_allclose(je.disperse(scenario, release.SAMPLES).miss, sweep.miss, rtol=1e-7)
    assert je.plot.panels(stored).axes
    assert je.plot.landing_scatter(sweep).collections


@each_recorded(["descent.nc"])
def test_a_stored_descent_is_what_is_flown_today(name):
    assert je.load("saved-msl.toml").parachutes.main.deploy.mach == 1.75
    stored, today = xr.load_dataset(name), je.fly(je.load("descent.toml")).to_xarray()
    xr.testing.assert_allclose(today.altitude[:-1], stored.altitude[:-1], atol=1)
    for figure in (key for key in stored.attrs if "_opening_" in key):
        # That release took an opening load from as few as six points of the inflation.
        tolerance = 0.05 if figure.endswith("load") else 1e-3
        np.testing.assert_allclose(today.attrs[figure], stored.attrs[figure], tolerance)
    assert je.plot.panels(stored).axes


@each_recorded(release.STORES)
def test_a_finished_store_gives_its_statistics(name, capsys):
    before = contents(name)
    assert disperse(name, release.SAMPLES) == 0
    mean = json.loads(capsys.readouterr().out)["statistics"]["longitude_deg"]["mean"]
    assert mean == pytest.approx(xr.open_zarr(name).longitude.values.mean())
    assert contents(name) == before


@pytest.fixture
def optimised_for_brent(name):
    """Its flights are the costliest, so they repay the compiling."""
    with optimised() if name == "brent.zarr" else contextlib.nullcontext():
        yield


@each_recorded(["landing.zarr"])
def test_a_store_of_a_law_that_has_changed_is_left_whole_and_takes_no_more(name, capsys):
    before = contents(name)
    assert run(["fly", name, "--sample=2", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["miss_m"] == pytest.approx(xr.open_zarr(name).miss[2], abs=1)
    assert "differs" in printed.err
    assert disperse(name, 7) != 0
    assert "use a new path" in capsys.readouterr().err
    assert contents(name) == before


@pytest.mark.usefixtures("optimised_for_brent")
@each_recorded([name for name in release.STORES if name != "landing.zarr"])
def test_a_store_flies_again_and_resumes(name, capsys):
    if name == "autodiff.zarr":
        # The store of a release in which the law and the vehicle had a field fewer.
        later = (".guidance.loft_bank", ".vehicle.cd_offset", ".onboard.vehicle.cd_offset")
        with np.load(f"{name}/scenario.npz") as file:
            kept = {key: leaf for key, leaf in file.items() if key not in later}
        np.savez(f"{name}/scenario.npz", **kept)
    old = xr.open_zarr(name).load()
    point = old.miss[2].size - 1
    plugins = [word for word in release.STORES[name] if word.startswith("--plugin")]
    assert run(["fly", name, *plugins, "--sample=2", f"--point={point}", "--json"]) == 0
    printed = capsys.readouterr()
    miss = json.loads(printed.out)["miss_m"] or np.nan
    slack = 1 if "main_opening_time" in old else 0  # m; 8eb49e9 placed an opening less exactly.
    assert miss == pytest.approx(old.miss[2].values.flat[point], 1e-6, slack, nan_ok=True)
    assert "differs" not in printed.err
    assert disperse(name, 7) == 0
    assert "changed" not in capsys.readouterr().err
    resumed = xr.open_zarr(name)
    assert (resumed.sizes["sample"], resumed.backend, resumed.device) == (7, "cpu", "cpu")
    xr.testing.assert_equal(resumed.isel(sample=slice(release.SAMPLES)), old)
    assert (resumed.status == "finished").all()


@each_recorded(["aerocapture.zarr", "skirt.zarr"])
def test_a_store_of_osculating_orbits_keeps_that_meaning_and_says_so(name, capsys):
    if "osculating_apoapsis_altitude" in xr.open_zarr(name):
        pytest.skip("this release stored the apoapsis under J2")
    assert disperse(name, 7) == 0
    assert "those of the osculating orbit" in capsys.readouterr().err
    stored = xr.open_zarr(name).load()
    for sample in (0, 6):
        scenario = je.stored_sample(name, sample)
        end, held = je.fly(scenario).summary, stored.isel(sample=sample)
        np.testing.assert_allclose(held.apoapsis_altitude, end.osculating_apoapsis_altitude, 1e-6)
        assert abs(held.apoapsis_altitude - end.apoapsis_altitude) > 1e3
    # Vis-viva gives every sample's trim, old or new, from the apoapsis beside it.
    mu, radius, target = scenario.planet.mu, scenario.planet.radius, scenario.target_orbit
    near = radius + target.periapsis_altitude
    before, after = (
        np.sqrt(2 * mu * (1 / near - 1 / (near + radius + far)))
        for far in (stored.apoapsis_altitude, target.apoapsis_altitude)
    )
    np.testing.assert_allclose(stored.delta_v_apoapsis, abs(after - before), atol=1e-4)
    np.testing.assert_allclose(stored.delta_v, stored.delta_v_periapsis + stored.delta_v_apoapsis)


@each_release
@pytest.mark.every_version
def test_results_that_have_changed_are_never_mixed(capsys):
    import zarr

    zarr.open_group("plain.zarr", mode="a", use_consolidated=False)["heat_load"][1] *= 1.001
    before = contents("plain.zarr")
    assert disperse("plain.zarr", 7) == 2
    assert "has changed since it was written" in capsys.readouterr().err
    assert contents("plain.zarr") == before
    assert disperse("plain.zarr", release.SAMPLES) == 0
    assert run(["fly", "plain.zarr", "--sample=1"]) == 0
    assert "differs from the stored one" in capsys.readouterr().err


@each_release
@pytest.mark.parametrize(
    "setting", ["guidance.corrector=secant", "guidance.filter_gain=0.7", "simulation.step=0.5 s"]
)
def test_another_scenario_is_refused(setting, capsys):
    arguments = [*release.STORES["autodiff.zarr"], f"--set={setting}", "--out=autodiff.zarr"]
    assert run(["disperse", *arguments, "--samples=4"]) == 2
    assert "another scenario" in capsys.readouterr().err
