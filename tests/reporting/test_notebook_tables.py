import jax
import numpy as np
from IPython.core.formatters import DisplayFormatter
from support import point_mass

import jaxentry as je
from jaxentry.design.profile.optimize import Optimum
from jaxentry.design.tuning.tune import Score, Tuned

SCENARIO = point_mass()


def displayed(result):
    """The text that a notebook shows, once it is known to be short and to have a table."""
    shown, _ = DisplayFormatter().format(result)
    assert "<table>" in shown["text/html"]
    assert shown["text/plain"] == str(result)
    assert len(shown["text/plain"].splitlines()) < 30
    return " ".join(shown["text/plain"].split())


def test_a_scenario_shows_its_present_numbers():
    assert "vehicle.mass 4000 kg" in displayed(je.replace(SCENARIO, {"vehicle.mass": 4000.0}))
    marked = je.load("hl20-ascending", {"description": "<i>steep</i>"})
    assert "entry.flight_path_angle -1.36 deg" in displayed(marked)
    assert "&lt;i&gt;steep" in marked._repr_html_()


def test_a_flight_and_an_optimum_show_their_figures_and_faults():
    flight = je.fly(SCENARIO)
    load = f"Peak load {float(flight.summary.peak_load):.5g} g"
    assert load in displayed(flight)
    optimum = Optimum(SCENARIO, flight, {"load": 0.5}, 12, True, (("load", "g"),))
    for text in ("infeasible after 12 iterations", load, "load fails by 0.5 g"):
        assert text in displayed(optimum)


def test_a_batch_has_no_table():
    twice = jax.tree.map(lambda x: np.stack([x, x]), (SCENARIO, je.fly(SCENARIO)))
    assert (twice[0]._repr_html_(), twice[1]._repr_html_()) == (None, None)


def test_a_tuning_shows_its_gains_and_warnings():
    scores = Score(2, 900, 3, 5, 0), Score(1, 400, 3, 0, 0)
    tuned = Tuned(SCENARIO, {"guidance.bank": np.radians(55)}, *scores, [], False)
    tuned.limits_kept = False
    for text in ("guidance.bank 55 deg", "Warning: too few"):
        assert text in displayed(tuned)
