"""Guidance with its default gains, on missions that it has never seen, and on a skip entry."""

import functools
import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxentry.analysis.aborts import abort_study
from jaxentry.dispersion.sweep import disperse
from jaxentry.plot import common
from jaxentry.results.flight import fly
from jaxentry.scenario.building import build
from jaxentry.scenario.load import load
from jaxentry.studies import dispersed_missions, orion
from jaxentry.studies.generator import FAMILIES, flown_missions
from jaxentry.studies.report import Report, Row, Say
from jaxentry.subsystems.status import Status

SAMPLES = 100
ARRIVED = 2e3  # m
LAWS = {"FNPEG": {"law": "fnpeg"}, "autodiff NPC": {"law": "npc", "corrector": "autodiff"}}
BEYOND_THE_NPC = ("direct lunar", "lofted lunar", "thin air")
FAR_TARGET = {"target.latitude": "50.852 deg", "target.longitude": "-116.694 deg"}  # 8,500 km

_FLOWN_PEAK_LOAD, _FLOWN_APOGEE = 4.03, 87.6  # g and km, from AAS 24-174

NOTE = (
    "Each target is where an open-loop flight ended: for a dispersed flight, one with the same "
    "errors, unless the row says that it keeps the nominal target, which may then be out of reach. "
    "'Published' holds what Artemis I flew, with another law and the real vehicle. A black "
    "zone is a run of abort times that mostly fail."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    misses, tables = {}, {}
    drawn = {name: list(itertools.islice(flown_missions(name, seed), samples)) for name in FAMILIES}
    for law, keys in LAWS.items():
        rows = tables[f"{law}: of {samples} undispersed missions a family, % within 2 km"] = []
        for family, chosen in drawn.items():
            say(f"{law}, {family}")
            misses[law, family], advised = np.transpose([outcome(t, keys) for t, _ in chosen])
            arrived = misses[law, family] <= ARRIVED
            row = Row(family, None, 100 * arrived.mean())
            if law == "FNPEG" or family not in BEYOND_THE_NPC:
                rows.append(row.at_least(99))
            else:
                either = 100 * np.mean(arrived | (advised > 0))
                rows += [row, Row(f"{family}, or names FNPEG", None, either).at_least(99)]
        suited = [name for name in FAMILIES if law == "FNPEG" or name not in BEYOND_THE_NPC]
        tables[f"{law}: of their dispersed flights, % within 2 km"] = dispersed_missions.rows(
            {name: drawn[name] for name in suited}, keys, ARRIVED, seed, say
        )
    tables["artemis-1"] = skip_rows(10 * samples, seed)
    tables["artemis-1, aborts from 0 to 250 s"] = _abort_rows(min(samples, 32), seed, say)
    return Report(tables, NOTE, functools.partial(_figure, misses))


def outcome(table: dict[str, Any], law: dict[str, Any]) -> tuple[float, bool]:
    """The miss, m, which is infinite on a failure; and whether a warning names FNPEG."""
    flight = fly(build(table | {"guidance": law}))
    miss = float(flight.summary.miss) if flight.summary.status == Status.FINISHED else np.inf
    return miss, miss > ARRIVED and any("fnpeg" in warning for warning in flight.warnings)


def skip_rows(samples: int, seed: int) -> list[Row]:
    sweep = disperse(load("artemis-1"), samples, seed)
    far = fly(load("artemis-1", FAR_TARGET)).summary
    failed = int((sweep["status"] != Status.FINISHED.label).sum())
    missed = 100 * float((sweep["miss"] > 5e3).mean())
    return [
        Row(f"Of {samples:,} samples, % that miss by over 5 km", None, missed).at_most(0.49),
        Row("Samples that fail", None, failed).at_most(0),
        Row("Miss of a target at 8,500 km, km", None, float(far.miss) / 1e3).at_most(2),
        *flown_skip_rows(),
    ]


def flown_skip_rows() -> list[Row]:
    nominal = fly(load("artemis-1"))
    altitude = np.asarray(nominal.history.altitude)
    apogee = altitude[np.argmax(np.diff(altitude) > 0) :].max()
    return [
        Row("Nominal peak load, g", _FLOWN_PEAK_LOAD, float(nominal.summary.peak_load)),
        Row("Nominal skip apogee, km", _FLOWN_APOGEE, float(apogee) / 1e3),
    ]


def _abort_rows(samples: int, seed: int, say: Say) -> list[Row]:
    rows = []
    for name, law in orion.RANKED.items():
        keys = {"abort": {"time": "0 s", "guidance": law}, "stop.skip_altitude": "400000 ft"}
        say(name)
        study = abort_study(load("artemis-1", keys), orion.TIMES, samples, seed)
        rate = study["success_rate"]
        rows += [
            Row(f"{name}: success, %", None, 100 * float(rate.mean())),
            Row(f"{name}: worst success, %", None, 100 * float(rate.min())),
        ]
        if rate.min() < 1:
            rows.append(Row(f"{name}: its abort time, s", None, float(rate.idxmin())))
    return rows


def _figure(misses: dict[tuple[str, str], np.ndarray]) -> Figure:
    figure, axes = common.grid(1, len(LAWS))
    panels = dict(zip(LAWS, axes, strict=True))
    for (law, family), miss in misses.items():
        ax = common.axes(panels[law])
        ax.ecdf(np.minimum(miss, 2e7) / 1e3, label=family)
        ax.set(title=law, xscale="log", xlabel="Miss, km", ylabel="Fraction of missions")
    axes[0].legend(fontsize="x-small")
    return figure
