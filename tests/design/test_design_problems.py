"""`optimize` on random problems that an open-loop flight has met."""

import dataclasses
import itertools

import numpy as np
import pytest
from random_problems import problems
from support import optimised

import jaxentry as je

pytestmark = pytest.mark.slow

# Besides the first: a dip through the stop speed (13), a guess that skips out (19), a turn of
# over 180° (26), a steep and changing bank (31), and a loft to the skip altitude (51).
CHOSEN = (0, 13, 19, 26, 31, 51)


@pytest.fixture(scope="module")
def drawn():
    with optimised():  # The solver iterates for long enough to repay the compiling.
        yield list(itertools.islice(problems("x33-aoa", 0), max(CHOSEN) + 1))


def test_problems_are_seeded_varied_and_met_by_their_own_flights(drawn):
    assert next(problems("x33-aoa", 0)).keys == drawn[0].keys != next(problems("x33-aoa", 1)).keys
    scenarios = [problem.scenario() for problem in drawn]
    assert {np.sign(s.guidance.bank).item() for s in scenarios} == {-1, 1}
    assert {s.entry.heading.item() // (np.pi / 2) for s in scenarios} == {0, 1, 2, 3}
    end = je.fly(scenarios[0]).summary
    assert end.miss < 1
    assert end.peak_load == pytest.approx(scenarios[0].limits.load / 1.05)


@pytest.mark.parametrize("number", CHOSEN)
def test_an_optimum_converges_saves_heat_and_flies_to_its_target(drawn, number):
    checks = drawn[number].checks(je.optimize(drawn[number].scenario()))
    assert checks == dict.fromkeys(checks, True)


def test_an_optimum_whose_flight_misses_its_target_is_not_converged(drawn):
    optimum = je.optimize(drawn[0].scenario())
    heavier = je.replace(optimum.scenario, {"vehicle.mass": 1.2 * optimum.scenario.vehicle.mass})
    strayed = dataclasses.replace(optimum, flight=je.fly(heavier))
    assert strayed.flight.summary.status == je.Status.FINISHED
    assert (optimum.status, strayed.status) == ("converged", "not converged")
