"""Tables and plots show what a flight has, and nothing else."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import point_mass

import jaxentry as je
from jaxentry.cli.fly import print_summary
from jaxentry.formatting.text import numbers_to_sigma
from jaxentry.plot import common
from jaxentry.reporting import pictures, tables

DISPERSED = {"vehicle.mass": {"normal": "2 %"}}
LIFTING = point_mass(dispersions=DISPERSED)
BALLISTIC = je.replace(LIFTING, {"vehicle.cl": 0.0})


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def labels(figure):
    return [ax.get_ylabel() for ax in figure.axes]


def test_a_ballistic_flight_shows_no_bank(capsys):
    flight = je.fly(BALLISTIC)
    print_summary("probe", flight.summary, "si")
    printed = capsys.readouterr().out.lower()
    assert "peak load" in printed
    assert not any(word in printed for word in ("bank", "reversals", "normal load", "–"))
    figure = je.plot.panels(flight)
    assert not {"Bank, deg", "Angle of attack, deg"} & set(labels(figure))
    assert all(ax.has_data() for ax in figure.axes)
    assert "Bank, deg" in labels(je.plot.panels(je.fly(LIFTING)))


def test_a_ballistic_sweep_has_no_bank_but_both_tails():
    sweep = je.disperse(BALLISTIC, 16, histories=2)
    headings, rows = tables.spread(sweep, "si")
    row = dict(zip(headings, next(row for row in rows if row[0] == "Peak load"), strict=True))
    for heading, percent in (("1st percentile", 1), ("99th percentile", 99)):
        assert float(row[heading]) == pytest.approx(np.percentile(sweep.peak_load, percent), 1e-3)
    shown = [row[0] for row in rows] + [x.caption for x in pictures.histories(sweep, "si")]
    assert not any("bank" in text.lower() for text in shown + labels(je.plot.sweep_panels(sweep)))


@pytest.mark.parametrize(
    ("values", "sigma", "expected"),
    [
        ([441.6213, 6.2618, np.nan], 6.2618, ["441.6", "6.3", "–"]),
        ([68.39712, -0.00001], 0.052, ["68.397", "0.000"]),
        ([12345.678], 210.0, ["12,346"]),
        ([-4.1, 3.8e-13], 3.8e-13, ["-4.1", "0"]),
    ],
)
def test_statistics_keep_the_digits_that_their_spread_supports(values, sigma, expected):
    assert numbers_to_sigma(values, sigma) == expected


@pytest.mark.parametrize("count", range(1, 8))
def test_a_page_has_no_blank_place_and_no_overprinted_ticks(count):
    figure, panels = common.page(count)
    assert len(figure.axes) == count
    cells = [ax.get_subplotspec() for ax in panels]
    assert sum(len(cell.colspan) for cell in cells) == np.prod(cells[0].get_geometry()[:2])
    common.axes(panels[0]).plot([-3340, -3320], [0, 1])
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in panels[0].get_xticklabels()]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
