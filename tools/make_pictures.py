"""Make the manual's pictures: `python tools/make_pictures.py`. It takes a few minutes."""

import base64
import io
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from matplotlib.figure import Figure
from PIL import Image

import jaxentry as je

ROOT = Path(__file__).parents[1]

FLOWN = {"fnpeg": "artemis-1", "apollo": "msl", "aerocapture": "mars-aerocapture"}

# A notebook, and which of its plots.
BORROWED = {
    "aborts": ("published-laws", 5),
    "drag": ("published-laws", 3),
    "eguide": ("published-laws", 1),
    "optimum": ("3-angle-of-attack", 1),
    "risk": ("risk", 0),
    "tuning": ("published-laws", 4),
    "zone": ("3-angle-of-attack", 0),
}


def write(name: str, png: bytes) -> None:
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)


def save(name: str, figure: Figure) -> None:
    figure.savefig(png := io.BytesIO(), dpi=90)
    write(name, png.getvalue())


def row(count: int) -> tuple[Figure, list]:
    return plt.subplots(1, count, figsize=(12, 3.7), layout="constrained")


def profile(flight: je.Flight, *names: str) -> Figure:
    figure, axes = row(len(names))
    for ax, name in zip(axes, names, strict=True):
        je.plot.history(flight, name, "time", ax)
    return figure


def main() -> None:
    for name, (notebook, number) in BORROWED.items():
        cells = nbformat.read(ROOT / "notebooks" / f"{notebook}.ipynb", 4).cells
        shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
        write(name, base64.b64decode([x["image/png"] for x in shown if "image/png" in x][number]))

    scenario = je.load("hl20-ascending", {"guidance.corrector": "autodiff"})
    flight, sweep = je.fly(scenario), je.disperse(scenario, 1000, histories=64)
    save("flight", je.plot.panels(flight))
    save("npc", profile(flight, "phase", "bank", "heat_rate"))
    save("footprint", je.plot.footprint_panels(je.footprint(scenario), scenario))
    figure, (track, heat, scatter) = row(3)
    je.plot.landing_map(sweep, track)
    je.plot.bundle(sweep, "heat_rate", ax=heat)
    je.plot.landing_scatter(sweep, scatter)
    save("sweep", figure)
    save("landing", je.plot.landing_panels(je.fly(je.load("mars-divert"))))
    for name, source in FLOWN.items():
        save(name, profile(je.fly(je.load(source)), "altitude", "bank", "load"))


if __name__ == "__main__":
    main()
