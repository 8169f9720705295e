"""What the report says of those outputs whose titles could be misread."""

import xarray as xr

from jaxentry.formatting import display
from jaxentry.results.relevance import applicable

_MEANINGS = {
    "speed": "is relative to the turning planet, so it includes any drift with the wind.",
    "sink_rate": "is the downward part of that speed.",
    "peak_normal_load": (
        "is along the body's normal axis. At zero angle of attack, it is the load due to lift."
    ),
    "evaluations": "counts the trajectories that the guidance law predicted.",
    "saturated": "counts the guidance cycles, over the whole flight, with the bank on a bound.",
    "limited": "counts the guidance cycles in which a path limit restricted the bank.",
    "peak_surface_temperature": (
        "includes shield.heating_scale, as all the shield's outputs do. The heat rate and the heat "
        "load are those of the heating law, without that scale."
    ),
    "peak_bondline_temperature": (
        "includes the soak after the flight. The surface is then cooled only by radiation, and not "
        "by air or water, so this peak is conservative."
    ),
}


def meanings(sweep: xr.Dataset) -> list[tuple[str, str]]:
    """Each title, and the rest of its sentence."""
    return [(display.title(name), _MEANINGS[name]) for name in applicable(sweep, _MEANINGS)]
