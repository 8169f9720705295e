"""Generated missions, flown with errors that guidance does not know of.

Errors can put a mission's target out of reach, and then a miss says nothing of the law. So each
sample is flown to two targets: the mission's own, and the point where its open-loop bank ends under
the same errors, which is in reach.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxentry.compiled import machine
from jaxentry.dispersion.running.batch import Batch
from jaxentry.dispersion.running.devices import rows_of
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.flight.result import Summary
from jaxentry.scenario.building import build
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.generator import survived
from jaxentry.studies.report import Row, Say
from jaxentry.subsystems.status import Status

Table = dict[str, Any]

SAMPLES = 16  # Of each mission.
# Ours: standard deviations like those of the built-in scenarios.
DISPERSIONS = {
    "atmosphere.perturbation": {"gauss_markov": {}},
    "entry.speed": {"normal": "3 m/s"},
    "entry.flight_path_angle": {"normal": "0.03 deg"},
    "vehicle.mass": {"normal": "1 %"},
    "vehicle.cl_scale": {"normal": "3 %"},
    "vehicle.cd_scale": {"normal": "3 %"},
}


class Misses(NamedTuple):
    """Each flight's miss, m, which is infinite on a failure."""

    in_reach: np.ndarray  # Without the samples whose open-loop flight failed.
    nominal_target: np.ndarray


def rows(
    missions: dict[str, list[tuple[Table, Table]]],
    law: Table,
    arrived: float,
    seed: int,
    say: Say,
) -> list[Row]:
    """The fraction of flights within `arrived` (m), from each family's missions and their banks."""
    families = {}
    for family, chosen in missions.items():
        say(f"{family}, dispersed")
        flown = [
            misses(table, schedule, law, number, seed)
            for number, (table, schedule) in enumerate(chosen)
        ]
        families[family] = Misses(*map(np.concatenate, zip(*flown, strict=True)))
    every = Misses(*map(np.concatenate, zip(*families.values(), strict=True)))

    def row(name: str, miss: np.ndarray) -> Row:
        return Row(name, None, 100 * float(np.mean(miss <= arrived)))

    return [
        *(row(family, found.in_reach) for family, found in families.items()),
        row(f"All {every.in_reach.size:,}", every.in_reach).at_least(99.9),
        row(f"All {every.nominal_target.size:,}, to the nominal target", every.nominal_target),
    ]


def misses(table: Table, schedule: Table, law: Table, number: int, seed: int) -> Misses:
    """Those of one mission. Its `number` gives it samples of its own."""
    open_loop, guided = (
        build(table | {"guidance": keys, "dispersions": DISPERSIONS}) for keys in (schedule, law)
    )
    errors = Sampler.of(guided).draw(number * SAMPLES + np.arange(SAMPLES), seed)
    ends = _flown(open_loop, errors)
    both = {key: np.concatenate([values, values]) for key, values in errors.items()}
    for name in ("latitude", "longitude"):
        nominal = np.full(SAMPLES, getattr(guided.target, name))
        both[f"target.{name}"] = np.concatenate([getattr(ends, name), nominal])
    flights = _flown(guided, both)
    miss = np.where(flights.status == Status.FINISHED, flights.miss, np.inf)
    return Misses(miss[:SAMPLES][survived(ends)], miss[SAMPLES:])


def _flown(scenario: Scenario, values: Values) -> Summary:
    count = len(next(iter(values.values())))
    with machine.suited_to(count):
        return Batch(scenario, rows_of(values), count, count).first_summaries(count)
