"""The Ablation Workshop's cases for TACOT, PATO's Stardust example, and Apollo 4's heating."""

import functools
import os
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis.shield_response import shield_response
from jaxentry.inputs.text import read_text
from jaxentry.plot import common
from jaxentry.studies.report import Report, Row, Say
from jaxentry.vehicle import heating

SAMPLES = 1  # Nothing is dispersed.

# At 60 s, by FIAT (case 1) and Amaryllis, as NASA's PATO publishes them: the surface's temperature
# in K, the recession in mm, and the temperature at each depth in mm that has not ablated away.
WORKSHOP = {
    "1": (None, None, {1: 1528.2, 2: 1420.9, 4: 1227.8, 8: 915.0, 16: 551.9, 50: 298.4}),
    "2.1": (1608.2, None, {1: 1493.7, 2: 1388.0, 4: 1200.0, 8: 897.1,
                           12: 701.1, 16: 542.7, 24: 364.4, 50: 300.1}),
    "2.2": (1569.5, 11.92, {12: 1545.5, 16: 849.7, 24: 418.8, 50: 300.1}),
    "2.3": (3155.4, 14.44, {16: 2685.8, 24: 687.9, 50: 300.4}),
}  # fmt: skip
_STARDUST_PEAK = 3397.0  # PATO's peak surface temperature, K
_STARDUST_RECESSION = 8.62  # PATO's, mm
_REFINEMENT = 2
_ATMOSPHERE = 101325.0  # Pa

# At Apollo 4's peak heating: the density and speed, an effective nose radius, and the convective
# and radiative rates in W/cm². The radiative rate was measured, and the convective derived.
_APOLLO_FLOW, _APOLLO_RADIUS, _APOLLO_RATES = (3.412e-4, 10252.0), 3.048, (227, 215)

NOTE = (
    "The Workshop's cases use the built-in TACOT, with a refinement of 2. Case 2.3's reference "
    "was made with an older B' table, whose wall gas has more enthalpy above 2,800 K than ours or "
    "PATO's present one. So it has bands only on that table, shield/tacot/bprime_earth_1atm.txt in "
    "the folder $JAXENTRY_REFERENCE. The Stardust example needs shield/stardust/boundary.txt there."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    table, boundary = map(_reference, ("tacot/bprime_earth_1atm.txt", "stardust/boundary.txt"))
    tables, responses = {}, {}
    for case in WORKSHOP:
        say(f"Case {case}")
        responses[case] = workshop_response(case, table if case == "2.3" else None)
        rows = workshop_rows(case, responses[case])
        if case == "2.3" and table is None:
            rows = [Row(row.name, row.paper, row.ours) for row in rows]
        tables[f"Ablation Workshop, case {case}, at 60 s"] = rows
    if boundary is not None:
        tables["PATO's Stardust example"] = stardust_rows(boundary)
    tables["Apollo 4's peak heating, W/cm²"] = apollo_rows()
    return Report(tables, NOTE, functools.partial(_figure, responses))


def _reference(name: str) -> Path | None:
    folder = os.environ.get("JAXENTRY_REFERENCE")
    path = Path(folder, "shield", name) if folder else None
    return path if path and path.exists() else None


def _slab(thickness: str, temperature: str, refinement: int, **keys: Any) -> dict[str, Any]:
    layer = {"thickness": thickness, "material": "tacot"} | keys
    return {"layers": {"slab": layer}, "initial_temperature": temperature, "refinement": refinement}


def workshop_response(case: str, table: Path | None, refinement: int = _REFINEMENT) -> xr.Dataset:
    """A slab at 1 atm is heated for 60 s. In cases 2, it then cools by radiation until 120 s."""
    if case == "1":
        held = {"time": [0, 60], "surface_temperature": 1644, "pressure": _ATMOSPHERE}
        return shield_response(_slab("50 mm", "298 K", refinement), held, soak=False)
    keys: dict[str, Any] = {"recession_scale": 0 if case == "2.1" else 1}
    keys |= {} if table is None else {"surface_table": table}
    history = {
        "time": [0, 0.1, 60, 60.1, 120],
        "film_coefficient": [0, 0.3, 0.3, 0, 0],
        "recovery_enthalpy": 25e6 if case == "2.3" else 1.5e6,
        "pressure": _ATMOSPHERE,
    }
    return shield_response(_slab("50 mm", "300 K", refinement, **keys), history, soak=False)


def at_depth(response: xr.Dataset, depth: float) -> xr.DataArray:
    """What a thermocouple that far below the original surface reads; NaN once it is uncovered."""
    depths = np.column_stack([response["recession"], response["depth"]])
    values = np.column_stack([response["surface_temperature"], response["temperature"]])
    found = [np.interp(depth, x, y, left=np.nan) for x, y in zip(depths, values, strict=True)]
    return xr.DataArray(found, {"time": response["time"]})


def workshop_rows(case: str, response: xr.Dataset) -> list[Row]:
    surface, recession, depths = WORKSHOP[case]
    end, rows = response.interp(time=[60]), []
    if surface is not None:
        row = Row("Surface, K", surface, end["surface_temperature"].item())
        rows.append(row.within_fraction(0.01))
    if recession is not None:
        row = Row("Recession, mm", recession, 1e3 * end["recession"].item())
        rows.append(row.within_fraction(0.02))
    for depth, paper in depths.items():
        row = Row(f"At {depth} mm, K", paper, at_depth(end, depth / 1e3).item())
        rows.append(row.within_fraction(0.02) if 0.02 * paper > 10 else row.within(10))
    return rows


def stardust_rows(boundary: Path) -> list[Row]:
    lines = [line.split() for line in read_text(boundary).splitlines() if line[:1].isdigit()]
    names = ("time", "pressure", "film_coefficient", "recovery_enthalpy")
    history: dict[str, Any] = dict(zip(names, np.array(lines, float).T, strict=True))
    response = shield_response(_slab("58 mm", "260 K", _REFINEMENT), history, soak=False)
    peak, recession = response["surface_temperature"].max(), 1e3 * response["recession"][-1]
    return [
        Row("Peak surface temperature, K", _STARDUST_PEAK, peak.item()).within_fraction(0.02),
        Row("Recession, mm", _STARDUST_RECESSION, recession.item()).within_fraction(0.06),
    ]


def apollo_rows() -> list[Row]:
    """The gauge was off the stagnation point, hence the wide band."""
    radius, rows = jnp.array(_APOLLO_RADIUS), []
    flow = heating.Flow(*jnp.array([*_APOLLO_FLOW, 0, 0]))
    laws = {
        "Brandis and Johnston": heating.CorrelatedHeating(
            nose_radius=radius, convection="brandis-johnston", radiation="brandis-johnston"
        ),
        "Sutton and Graves, Tauber and Sutton": heating.RadiantSphereHeating(
            coefficient=jnp.array(heating.SUTTON_GRAVES), nose_radius=radius
        ),
    }
    for name, law in laws.items():
        convective = float(law.convective(flow))
        rates = {"convective": convective, "radiative": float(law.rate(flow)) - convective}
        for (kind, rate), flown in zip(rates.items(), _APOLLO_RATES, strict=True):
            rows.append(Row(f"{name}: {kind}", flown, rate / 1e4).within_fraction(0.3))
    return rows


def _figure(responses: dict[str, xr.Dataset]) -> Figure:
    figure, panels = common.grid(2, 2)
    for ax, (case, response) in zip(panels, responses.items(), strict=True):
        surface, _, depths = WORKSHOP[case]
        common.axes(ax).plot(response["time"], response["surface_temperature"], label="surface")
        for depth in depths:
            ax.plot(response["time"], at_depth(response, depth / 1e3), label=f"{depth} mm")
        published = [*depths.values(), *filter(None, [surface])]
        ax.plot([60] * len(published), published, "k.", label="reference")
        ax.set(title=f"Case {case}", xlabel="Time, s", ylabel="Temperature, K")
        ax.legend(fontsize="x-small", ncols=2)
    return figure
