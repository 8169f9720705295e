import re
import tomllib
from pathlib import Path

import pytest

import jaxentry as je

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.stem)


@pages_with("python")
@pytest.mark.slow
def test_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT / "examples" / "own-vehicle")
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["je"] is je
    if page.stem == "tutorial":
        assert (names["sweep"].status == "finished").all()
        assert names["sweep"].miss.mean() < 1852


@pages_with("toml")
def test_scenario_examples_load(page, tmp_path):
    (tmp_path / "gram.txt").write_text("Hgtkm DensMean EWmean SDden%\n0 1.2 0 2\n99 1e-6 9 8\n")
    for text in blocks(page, "toml"):
        base = "" if "base" in tomllib.loads(text) else 'base = "hl20-ascending"\n'
        (tmp_path / "example.toml").write_text(base + text)
        assert isinstance(je.load(tmp_path / "example.toml"), je.Scenario)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    public = [name for name in (*je.__all__, *je.plot.__all__) if not name.startswith("_")]
    text += (ROOT / "docs" / "extending.md").read_text()
    public += je.parts.__all__
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text)] == []
