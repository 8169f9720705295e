import contextlib
import inspect
import itertools
import re
import shutil
import tomllib

import jsonschema
import matplotlib.pyplot as plt
import pytest
import references
import typer.main
from manual import PAGES, ROOT, all_commands, blocks, commands

import jaxentry as je
from jaxentry.cli import app, run
from jaxentry.design.targeting import solve
from jaxentry.guidance import registry
from jaxentry.scenario.json_schema import scenario_schema

# The manual's calls are made as written, but with no more than these.
REDUCED = {
    "disperse": {"samples": 48},
    "compare": {"samples": 16},
    "front": {"samples": 2, "candidates": 8, "generations": 2, "validation": 4},
    "abort_study": {"samples": 4},
    "footprint": {"points": 8},
    "corridor": {"points": 4},
    "sensitivity": {"samples": 16},
    "solve": {"samples": 16, "percentile": 50},
    "risk": {"flights": 1500, "method": "sampled"},
    "tune": {"steps": 1, "batch": 32, "validation": 32, "gradient": "sampled"},
}
# What .ci/run itself runs, and what only a cluster can.
NOT_RUN_HERE = ("pytest", "mkdocs", "dask", "srun")


def pages_with(*languages):
    chosen = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.stem)


def reduced(function, most):
    def call(*args, **kwargs):
        bound = inspect.signature(function).bind(*args, **kwargs)
        bound.apply_defaults()
        for name, value in most.items():
            given = bound.arguments[name]
            if isinstance(given, int | float):
                bound.arguments[name] = min(given, value)
            elif function.__name__ != "solve":  # Given none, it flies no samples.
                bound.arguments[name] = value
        return function(*bound.args, **bound.kwargs)

    return call


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The files that the manual takes its reader to have."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "examples" / "own-vehicle", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests" / "cases" / "capsule.stl", tmp_path / "shape.stl")
    (tmp_path / "gram.txt").write_text("Hgtkm DensMean EWmean SDden%\n0 1.2 0 2\n99 1e-6 9 8\n")
    (tmp_path / "sounding.txt").write_text("Hoehe,Dichte (kg/m3)\n0,1.2\n99,1e-6\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    return tmp_path


def run_command(words):
    with contextlib.ExitStack() as stack:
        if "$address" in words:
            from distributed import LocalCluster

            local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
            cluster = stack.enter_context(LocalCluster(n_workers=1, processes=False, **local))
            words = [cluster.scheduler_address if word == "$address" else word for word in words]
            words = [word.replace("sweep.zarr", "cluster.zarr") for word in words]
        assert run(words[1:]) == 0, words


@pages_with("python", "sh")
@pytest.mark.slow
def test_examples_and_commands_run(page, users_folder, monkeypatch):
    for name, most in REDUCED.items():
        monkeypatch.setattr(je, name, reduced(getattr(je, name), most))
    monkeypatch.setattr(solve, "_MIN_FRESH_SAMPLES", 16)
    names = {}
    for language, text in blocks(page, "python", "sh"):
        if language == "python":
            exec(text, names)
            continue
        for words in (words for words in commands(text) if words[0] == "jaxentry"):
            run_command(words)
            for option, name in itertools.pairwise(words):
                assert option not in ("--out", "--plot") or (users_folder / name).exists(), words
    plt.close("all")
    if page.stem == "tutorial":
        assert (names["sweep"].status == "finished").all()
        assert names["sweep"].miss.mean() < 1852


def test_commands_name_only_what_exists():
    known = typer.main.get_command(app).commands
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    for program, *words in (words for page in PAGES for words in all_commands(page)):
        if program == "jaxentry" and words[0] != "COMMAND":
            flags = {flag for parameter in known[words[0]].params for flag in parameter.opts}
            assert {word for word in words if re.fullmatch(r"--?[a-z-]+", word)} <= flags, words
        elif program == "pip":
            assert words[1].startswith("."), words
            assert set(re.findall(r"\w+", words[1])) <= extras.keys(), words
        elif program == "python":
            assert (ROOT / words[0]).exists(), words
        else:
            assert program in ("jaxentry", *NOT_RUN_HERE)


@pages_with("toml")
def test_scenario_examples_load_and_pass_the_schema(page, users_folder):
    for _, text in blocks(page, "toml"):
        table = tomllib.loads(text)
        jsonschema.Draft7Validator(scenario_schema()).validate(table)
        base = "" if "base" in table else 'base = "hl20-ascending"\n'
        (users_folder / "example.toml").write_text(base + text)
        assert isinstance(je.load("example.toml"), je.Scenario)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_every_public_name_has_an_entry_with_units():
    reference = references.filled((ROOT / "docs" / "python.md").read_text())
    for module, name, thing in references.public():
        short = f"{module.__name__}.{name}".removeprefix("jaxentry.")
        assert re.search(rf"### {short}\n\n\*\*Units:\*\* \S", reference), short
        assert thing.__doc__, short


@pytest.mark.parametrize("page", references.COMMITTED, ids=lambda page: page.stem)
def test_the_committed_references_are_up_to_date(page, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr(registry, "_installed", lambda group: {})
    text = page.read_text("utf-8")
    fresh = references.filled(text) == text
    assert fresh, "run `python tools/manual/references.py`"


def test_every_key_and_law_has_its_entry():
    keys = references.filled("<!-- reference: keys -->")
    assert re.findall(r"^\| (`\w+`) \|  \|", keys, re.MULTILINE) == []  # Keys with no meaning.
    assert not re.search(r"<factory>|Array|Annotated", keys)
    assert all(f"[`{law}`](#" in keys for law in registry._BUILT_IN)
