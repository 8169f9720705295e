"""Default gains on missions that they were not made for."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import jaxentry as je
from jaxentry.studies import dispersed_missions
from jaxentry.studies import missions as study
from jaxentry.studies.generator import FAMILIES, flown_missions, missions

FOLDER = Path(__file__).parent / "missions"
EXAMPLE = Path(__file__).parents[2] / "examples/own-vehicle/mission.toml"


THIN = pytest.param("thin air", marks=pytest.mark.slow)  # Its atmosphere is another program.


@pytest.mark.parametrize("family", [THIN if name == "thin air" else name for name in FAMILIES])
def test_generated_missions_arrive(family):
    for table in itertools.islice(missions(family, seed=11), 4):
        assert study.outcome(table, study.LAWS["FNPEG"])[0] < study.ARRIVED
        if family not in study.BEYOND_THE_NPC:
            assert study.outcome(table, study.LAWS["autodiff NPC"])[0] < study.ARRIVED


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.toml")), ids=lambda file: file.stem)
def test_missions_that_were_once_missed(file):
    flight = je.fly(je.load(file))
    assert flight.summary.miss < study.ARRIVED
    assert flight.warnings == []


def test_the_npc_names_fnpeg_when_it_misses_from_the_moon():
    keys = {"guidance": study.LAWS["autodiff NPC"], "target.longitude": "100 deg"}
    assert "fnpeg" in je.fly(je.load(FOLDER / "miss_short_lunar.toml", keys)).warnings[0]


def test_gains_that_are_set_are_not_adapted():
    keys = {"guidance.final_bank": "50 deg", "guidance.lateral.last_span": "60 s"}
    law = je.load("artemis-1", keys).guidance
    assert (law.most_change, law.lateral.capsule_share) == (np.pi, 1)
    assert (law.final_bank_decay, law.change_lift_to_drag) == (0, None)
    keys = {"guidance.law": "fnpeg", "guidance.start_load": "0.3 g"}
    assert je.load("hl20-ascending", keys).guidance.start_load == 0.3


def test_samples_whose_last_reversal_falls_near_the_end_of_its_span_arrive():
    scenario = je.load("hl20-ascending", {"guidance.corrector": "autodiff"})
    # These missed by 2 to 11 km when a reversal was timed for a sequel that was then dropped.
    for span in (65, 80):
        spanned = je.replace(scenario, {"guidance.lateral.last_span": span})
        for index in (4293, 11634, 15152, 16128, 20677, 21851):
            assert je.fly(je.sample(spanned, index, seed=77)).summary.miss < 1.2e3


@pytest.mark.slow
def test_a_search_that_fails_in_a_skips_pull_out_does_not_start_a_reversal():
    for index in (10135, 12258):  # Two needless rolls made these miss by 12 and 20 km, at 9 g.
        end = je.fly(je.sample(je.load("artemis-1"), index, seed=90211)).summary
        assert (end.miss < 1e3, end.peak_load < 6) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "samples"),
    [("x33-aoa", {}, (3688, 5340)), ("hl20-ascending", {"guidance.law": "fnpeg"}, (5034,))],
)
def test_a_flight_that_its_limits_hold_back_for_long_arrives(name, keys, samples):
    for index in samples:  # With nothing in reserve, they overfly by 5 to 190 km.
        end = je.fly(je.sample(je.load(name, keys), index, seed=90333)).summary
        assert (end.miss < 3e3, any(end.violations.values())) == (True, False)


@pytest.mark.slow
def test_fnpeg_spends_its_energy_in_time_under_a_heat_limit():
    scenario = je.load("hl20-ascending", {"guidance.law": "fnpeg"})
    for index in (299, 655, 727, 1719):  # With a slighter ramp, they overfly by 8 km or more.
        assert je.fly(je.sample(scenario, index, seed=77)).summary.miss < study.ARRIVED


@pytest.mark.slow
def test_dispersed_missions_arrive():
    # Winged missions 33 and suborbital 4 have an L/D over 2 and a steep bank, so deep phugoids.
    for family, numbers in {"winged": (33,), "suborbital": (4,), "lofted lunar": (0, 1)}.items():
        drawn = list(itertools.islice(flown_missions(family, seed=2), max(numbers) + 1))
        for number in numbers:
            found = dispersed_missions.misses(*drawn[number], study.LAWS["FNPEG"], number, seed=2)
            assert found.in_reach.size > dispersed_missions.SAMPLES / 2
            assert 0 < np.ptp(found.in_reach) < found.in_reach.max() < study.ARRIVED


@pytest.mark.slow
def test_the_skip_entry_arrives():
    assert [row for row in study.skip_rows(256, seed=5) if row.passed is False] == []


@pytest.mark.slow
def test_the_tutorials_footprint_has_no_hole():
    reached = je.footprint(je.load(EXAMPLE)).limited_by.values[:, 9:16] == "none"
    assert (np.abs(np.diff(reached, axis=0, prepend=0, append=0)).sum(axis=0) == 2).all()
