"""Smith and Rea, "Lunar Entry Downmode Options for Orion"."""

import functools
import itertools
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import ArrayLike
from matplotlib.figure import Figure

from jaxentry.analysis.aborts import abort_study, succeeded
from jaxentry.dispersion.running.batch import fly_each
from jaxentry.dispersion.sweep import disperse
from jaxentry.plot import common, design
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.report import Report, Row, Say
from jaxentry.subsystems.status import Status

SAMPLES = 200
TIMES = np.arange(0.0, 251, 10)

# In the order of success that the paper finds.
RANKED = {
    "Clutch": {"law": "clutch"},
    "smart, 5°/s": {"law": "smart-spin", "rate": "5 deg/s"},
    "smart, 15°/s": {"law": "smart-spin"},
    "clockwise": {"law": "spin"},
}
OTHER_SPINS = {
    "counter-clockwise": {"law": "spin", "rate": "-15 deg/s"},
    "smart, 10°/s": {"law": "smart-spin", "rate": "10 deg/s"},
}
OTHER_CLUTCHES = {
    "Clutch, gain 100 in SI": {"law": "clutch", "relief": {"gain": "100 1/s"}},
    "Clutch, no relief": {"law": "clutch", "relief": {"gain": "0 1/s"}},
    "Clutch, lift-up once captured": {"law": "clutch", "captured_bank": "0 deg"},
}
_GUIDED_SAMPLES = 1000
_ERROR_SCALES = (1, 30, 100, 300)
_ENTRY_ANGLES = np.linspace(-6.5, -4.0, 126)  # deg

NOTE = (
    "The vehicle is a stand-in, and the mission is Artemis II's, not the paper's; nothing is "
    "calibrated. Where a black zone falls, if at all, depends on the guided entry's reversals."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    """Figs. 1, 2, 3 and 5, and the two studies that the paper leaves open."""
    studies = {}
    for name, law in (RANKED | OTHER_SPINS | OTHER_CLUTCHES).items():
        say(name)
        studies[name] = abort_study(aborting(law), TIMES, samples, seed)
    tables = {
        f"Guided entry, {_GUIDED_SAMPLES:,} samples": guided_rows(_GUIDED_SAMPLES, seed),
        f"Aborts from 0 to 250 s, {samples} samples at each time": abort_rows(studies),
        "Peak load over all aborts, g": [
            Row(name, None, float(studies[name]["peak_load"].max()))
            for name in (*RANKED, *OTHER_CLUTCHES)
        ],
        "Clutch under navigation error": _navigation_rows(samples, seed),
        "Shallowest entry that succeeds, aborting at entry, deg": _corridor_rows(),
    }
    return Report(tables, NOTE, functools.partial(_figure, studies))


def aborting(law: dict[str, Any], overrides: dict[str, Any] | None = None) -> Scenario:
    return load("orion-lunar", {"abort": {"time": "0 s", "guidance": law}} | (overrides or {}))


def guided_rows(samples: int, seed: int) -> list[Row]:
    scenario = load("orion-lunar")
    sweep = disperse(scenario, samples, seed)
    close = (sweep["miss"] <= 5e3) & (sweep["status"] == Status.FINISHED.label)
    angles = np.radians(np.linspace(-6.7, -5.9, 17))
    worst_miss = float(fly_each(scenario, {"entry.flight_path_angle": angles}).miss.max()) / 1e3
    return [
        Row("Within 5 km, %", None, 100 * float(close.mean())).at_least(99),
        Row("Miss, km: mean", None, float(sweep["miss"].mean()) / 1e3),
        Row("Peak load, g: mean", None, float(sweep["peak_load"].mean())),
        Row("Worst miss for entries from -5.9° to -6.7°, km", None, worst_miss).at_most(5),
    ]


def abort_rows(studies: dict[str, xr.Dataset]) -> list[Row]:
    rows = {
        k: Row(f"Success, %: {k}", None, 100 * float(s["success"].mean()))
        for k, s in studies.items()
    }
    for better, worse in itertools.pairwise(RANKED):
        rows[worse] = rows[worse]._replace(
            band=f"≤ {better}", passed=rows[worse].ours <= rows[better].ours
        )
    rows["Clutch"] = rows["Clutch"]._replace(paper=100).at_least(99)
    skips = int((studies["Clutch"]["status"] == Status.SKIPPED_OUT.label).sum())
    clockwise = studies["clockwise"]["success_rate"]
    return [
        *rows.values(),
        Row("Clutch: flights that skip out", 0, skips).at_most(0),
        Row("Clockwise: worst success, %", 20, 100 * float(clockwise.min())),
        Row("Clockwise: its abort time, s", 137, float(clockwise.idxmin())),
    ]


def _navigation_rows(samples: int, seed: int) -> list[Row]:
    rows = []
    for scale in _ERROR_SCALES:
        errors = {
            f"dispersions.navigation.{axis}{kind}": {"normal": f"{size * scale} {unit}"}
            for axis in ("east", "north", "up")
            for kind, size, unit in (("", 100, "m"), ("_speed", 0.5, "m/s"))
        }
        study = abort_study(aborting(RANKED["Clutch"], errors), TIMES[::5], samples, seed)
        case = f"1σ of {scale / 10:g} km and {scale / 2:g} m/s"
        rows.append(Row(f"{case}: success, %", None, 100 * float(study["success"].mean())))
        high_load = float(study["peak_load"].quantile(0.99))
        rows.append(Row(f"{case}: 99th percentile load, g", None, high_load))
    return rows


def _corridor_rows() -> list[Row]:
    def shallowest(good: ArrayLike) -> float:
        unbroken = int(np.cumprod(np.asarray(good)).sum())
        return float(_ENTRY_ANGLES[unbroken - 1]) if unbroken else np.nan

    entries = {"entry.flight_path_angle": np.radians(_ENTRY_ANGLES)}
    guided = fly_each(load("orion-lunar"), entries)
    arrived = (guided.status == Status.FINISHED) & (guided.miss < 5e3)
    rows = [Row("guided, to 5 km", None, shallowest(arrived))]
    for name, law in RANKED.items():
        scenario = aborting(law)
        rows.append(Row(name, None, shallowest(succeeded(scenario, fly_each(scenario, entries)))))
    return rows


def _figure(studies: dict[str, xr.Dataset]) -> Figure:
    figure, (fixed, rates, clutch, loads) = common.grid(2, 2)
    groups = {
        fixed: ("clockwise", "counter-clockwise", "smart, 15°/s"),
        rates: ("smart, 15°/s", "smart, 10°/s", "smart, 5°/s"),
        clutch: ("Clutch", "Clutch, lift-up once captured"),
    }
    for ax, names in groups.items():
        for name in names:
            design.abort_success(studies[name], ax, name)
    for name in ("Clutch", "Clutch, gain 100 in SI", "Clutch, no relief", "clockwise"):
        design.abort_load(studies[name], loads, name)
    return figure
