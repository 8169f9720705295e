"""Apollo's final phase."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxentry as je
from jaxentry.environment.geodesy import GreatCircle
from jaxentry.flight.fly import briefing
from jaxentry.guidance.apollo.law import Memory
from jaxentry.guidance.apollo.reference import STEPS, Nudges
from jaxentry.numerics.constants import FOOT, NAUTICAL_MILE
from jaxentry.studies import flights

FINAL_PHASE = je.load("apollo-10", flights.FINAL_PHASE)


@pytest.fixture(scope="module")
def table():
    return flights.reference_of(FINAL_PHASE)


def test_the_gains_match_differences(table):
    @jax.jit
    def flown(nudges):
        law, onboard, _ = briefing(FINAL_PHASE)
        return law.course(onboard).range(nudges)

    zeros = Nudges(*np.zeros((3, STEPS)))
    rows = flown(zeros)[1]

    def slope(name, shape, size):
        ends = [flown(zeros._replace(**{name: sign * size * shape}))[0] for sign in (1, -1)]
        return (ends[0] - ends[1]) / (2 * size)

    for step in (25, 45, 65):
        here, onward = 1.0 * (np.arange(STEPS) == step), 1.0 * (np.arange(STEPS) >= step)
        by_drag = slope("altitude", here, 1.0) / (rows.density_gradient[step] * rows.drag[step])
        expected = by_drag, slope("climb_rate", here, 0.1), slope("lift_up", onward, 1e-4)
        np.testing.assert_allclose([x[STEPS - 1 - step] for x in table[-3:]], expected, 0.01)


def test_the_gains_follow_the_table_that_flew(table, reference):
    flown = pd.read_csv(reference("flights/apollo11_final_phase_table.csv"))[2:-2]
    scales = np.array([FOOT, FOOT, 1]) / NAUTICAL_MILE
    for ours, scale, name in zip(table[-3:], scales, flown.columns[-3:], strict=True):
        ours = scale * np.interp(FOOT * flown.speed_ft_s, table.speed, ours)
        assert (np.diff(np.abs(ours)) > 0).all()
        # The flown F3 is two to three times ours at low speed.
        close = flown.speed_ft_s > (14000 if name == "dR_dLD_nmi" else 0)
        np.testing.assert_allclose(ours[close], flown[name][close], 0.2)


@pytest.mark.slow
def test_msl_lands_and_a_range_trigger_shrinks_the_scatter():
    rows = flights.msl_rows(128, 3, lambda *_: None)
    assert [row for row in rows if row.passed is False] == []


@pytest.mark.slow
def test_it_steers_a_capsule_from_orbit_on_its_defaults():
    mission = je.load(
        Path(__file__).parent / "missions/miss_orbital_capsule.toml", {"guidance": "apollo"}
    )
    assert je.fly(je.replace(mission, {"vehicle.cl": 0.3})).summary.miss < 5e3


def test_a_vehicle_without_lift_is_refused():
    with pytest.raises(je.InputError, match="has none"):
        je.load("msl", {"vehicle.cl": 0})


@pytest.mark.parametrize(
    ("is_toward", "passed", "degrees", "reverses"),
    [(True, False, 15, False), (False, False, 0, True), (False, True, 180, False)],
)
def test_the_lateral_logic_near_lift_up_is_comanches(is_toward, passed, degrees, reverses):
    law, onboard, navigation = briefing(FINAL_PHASE)
    law = law.prepare(onboard)
    track = GreatCircle.along(navigation.position, navigation.velocity)
    across = onboard.planet.radius * track.crossrange(onboard.aim_point())
    # The crossrange is between half of the dead band and all of it, and the command is lift-up.
    row = law.reference._replace(lift_up=law.reference.lift_up + 10)
    law = dataclasses.replace(
        law, reference=row, gain=0.0, lateral_gain=0.0, lateral_bias=1.5 * abs(across)
    )
    side = np.sign(across) * (1 if is_toward else -1)
    memory = Memory(side, started=np.True_, passed=np.bool_(passed))
    command, memory = law.step(memory, onboard, navigation)
    assert np.degrees(abs(command.bank)) == pytest.approx(degrees, abs=0.01)
    assert memory.side == (-side if reverses else side)
