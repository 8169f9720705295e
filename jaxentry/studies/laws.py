"""Every law that steers to a landing site, on the HL-20 and the same samples."""

import functools

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis import statistics
from jaxentry.dispersion.sweep import disperse
from jaxentry.numerics.constants import NAUTICAL_MILE
from jaxentry.plot import common
from jaxentry.scenario.load import load
from jaxentry.studies.report import Report, Row, Say

SAMPLES = 256
_DRAG = {"law": "drag-profile", "final_altitude": "80000 ft"}
LAWS = {
    "npc, brent": {},
    "npc, secant": {"corrector": "secant"},
    "npc, autodiff": {"corrector": "autodiff"},
    "fnpeg": {"law": "fnpeg"},
    "apollo": {"law": "apollo"},
    "drag-profile": _DRAG,
    "drag-profile, energy": _DRAG | {"profile": "energy"},
}

NOTE = (
    "Each law has its default gains; the drag profiles are told the HL-20's final altitude. EGuide "
    "finds no plan for this mission, and the backup and open-loop laws do not steer to a target, "
    "so they are left out."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    sweeps, rows = {}, []
    for law, keys in LAWS.items():
        say(law)
        sweeps[law] = disperse(load("hl20-ascending", {"guidance": keys}), samples, seed)
        rows += [Row(f"{law}: {name}", None, x) for name, x in _outputs(sweeps[law]).items()]
    tables = {f"hl20-ascending, {samples:,} samples": rows}
    return Report(tables, NOTE, functools.partial(_figure, sweeps))


def _outputs(sweep: xr.Dataset) -> dict[str, float]:
    count, miles = sweep.sizes["sample"], sweep["miss"].values / NAUTICAL_MILE
    over = np.any([sweep[f"exceeds_{limit}"] for limit in statistics.violations(sweep)], axis=0)
    return {
        "mean miss, nmi": miles.mean(),
        "99th percentile miss, nmi": float(np.percentile(miles, 99)),
        "over a limit, %": 100 * float(over.mean()),
        "failed": sum(statistics.failures(sweep).values()),
        "reversals": float(sweep["reversals"].mean()),
        "ms a sample": 1e3 * sweep.attrs["run_s"] / count,
    }


def _figure(sweeps: dict[str, xr.Dataset]) -> Figure:
    figure, (ax,) = common.grid(1, 1)
    for name, sweep in sweeps.items():
        common.axes(ax).ecdf(sweep["miss"].values / NAUTICAL_MILE, label=name)
    ax.set(xscale="log", xlabel="Miss, nmi", ylabel="Fraction of samples")
    ax.legend(fontsize="x-small")
    return figure
