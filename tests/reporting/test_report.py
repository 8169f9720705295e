import html
import json
import re
import shlex
import shutil
import tomllib
import urllib.parse
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import MARGINAL

import jaxentry as je
from jaxentry.cli import run
from jaxentry.reporting import pictures

MARKUP = '<script>console.error("ran")</script> <b>&amp;</b> {{ 7 * 7 }} <img src="x.png"> é'


@pytest.fixture(scope="module")
def sweep():
    sweep = je.disperse(MARGINAL, 64, seed=3, histories=8, thin=10)
    table = json.loads(sweep.attrs["scenario"]) | {"description": MARKUP}
    return sweep.assign_attrs(scenario=json.dumps(table))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is most of a report's time."""
    monkeypatch.setattr(pictures, "_drawn", lambda caption, _: pictures.Picture(caption, ""))


def reported(source, *options):
    assert run(["report", source, *options]) == 0
    return html.unescape(Path("report.html").read_text(encoding="utf-8"))


def test_it_opens_offline_and_shows_markup_as_typed(sweep):
    from playwright.sync_api import sync_playwright

    browsers = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (chromium := next(filter(None, browsers), None)):
        pytest.skip("there is no Chromium on the PATH")
    address, complaints, requests = je.report(sweep).resolve().as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": 380, "height": 800})
        page.goto(address)
        assert page.text_content("#description") == MARKUP
        assert tomllib.loads(page.text_content("#toml"))["description"] == MARKUP
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 14 and min(widths) > 500
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def flown_again(page, capsys):
    """Run the page's commands for the largest miss, and return that miss."""
    if link := re.search(r'charset=utf-8,([^"]*)">scenario.toml', page):
        Path("scenario.toml").write_text(urllib.parse.unquote(link[1]), encoding="utf-8")
    if preparation := re.search(r'"preparation">(.*)</pre>', page):
        assert run(shlex.split(preparation[1])[1:]) == 0
    command = re.search(r"<td>Miss</td><td>[^<]*</td><td>(jaxentry [^<]*)", page)[1]
    capsys.readouterr()
    assert run([*shlex.split(command)[1:], "--json"]) == 0
    return json.loads(capsys.readouterr().out)["miss_m"]


def largest_miss(sweep):
    return pytest.approx(sweep.miss.where(sweep.status == "finished").max().item(), rel=1e-7)


@pytest.mark.every_version
def test_a_file_gives_its_failures_and_commands_that_work(sweep, undrawn, capsys):
    je.save(sweep, "sweep.nc")
    page = reported("sweep.nc")
    assert f"<td>skipped out</td><td>{int((sweep.status == 'skipped out').sum())}</td>" in page
    assert all(warning in page for warning in sweep.attrs["warnings"])
    assert "too few to count" in page
    assert flown_again(page, capsys) == largest_miss(sweep)


@pytest.mark.slow
def test_a_designed_sweep_is_flown_again_through_a_store(undrawn, capsys):
    sweep = je.disperse(MARGINAL, 32, 5, method="sobol", grid={"guidance.bank": [1.4, 1.6]})
    je.save(sweep, "sweep.nc")
    assert flown_again(reported("sweep.nc"), capsys) == largest_miss(sweep)


def test_a_store_reports_the_scenario_that_was_flown(undrawn, capsys):
    heavier = je.replace(MARGINAL, {"vehicle.mass": 5123.0})
    sweep = je.disperse(heavier, 64, store="my sweep.zarr")
    page = reported("my sweep.zarr", "--units=us")
    assert 'mass = "5123 kg"' in page and "nmi" in page
    assert all(warning in page for warning in sweep.attrs["warnings"])
    assert flown_again(page, capsys) == largest_miss(sweep)


def test_an_unknown_law_still_gives_a_report(sweep, undrawn):
    table = json.loads(sweep.attrs["scenario"]) | {"guidance": {"law": "mine"}}
    je.save(sweep.drop_attrs(deep=False).assign_attrs(scenario=json.dumps(table), seed=3), "a.nc")
    page = reported("a.nc")
    assert "were not checked" in page and "--plugin YOUR_LAW.py" in page


def test_bad_sources_are_refused_by_name(capsys):
    Path("folder.zarr").mkdir()
    for name in ("torn.nc", "sweep.csv"):
        Path(name).write_text("half")
    je.save(xr.Dataset({"time": [0.0]}), "flight.nc")
    causes = {
        "gone.nc": "no such file",
        "folder.zarr": "not a jaxentry sweep store",
        "torn.nc": "cannot be read",
        "sweep.csv": "needs a .zarr store or a .nc file",
        "flight.nc": "not a sweep",
    }
    for name, cause in causes.items():
        assert run(["report", name]) == 2
        assert cause in capsys.readouterr().err
    assert not Path("report.html").exists()


@pytest.mark.slow
def test_a_sweep_in_which_nothing_finished(sweep):
    failed = sweep.isel(sample=sweep.status.values != "finished").drop_dims("flight")
    assert "No flight finished" in je.report(failed).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_million_samples_make_a_small_page(sweep):
    random = np.random.default_rng(0)
    many = sweep.isel(sample=random.integers(64, size=10**6)).assign_coords(sample=range(10**6))
    many["latitude"].values += random.normal(size=10**6)
    size = je.report(many).stat().st_size
    print(size)
    assert size < 600_000


@pytest.mark.slow
def test_what_the_first_release_wrote_gives_a_report():
    shutil.unpack_archive(Path(__file__).parents[1] / "released" / "02c2ebf.tar.gz", ".")
    for name in ("sweep.nc", *map(str, Path().glob("*.zarr"))):
        page = reported(name)
        assert "<td>Peak load</td>" in page, name
        assert name == "sweep.nc" or "could not be loaded" not in page, name  # Its table is gone.
