"""Differentiable atmospheric entry guidance.

The names in `__all__` and the functions of `jaxentry.plot` are the public interface.
Importing the package turns on JAX's float64, unless `JAX_ENABLE_X64` is set.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxentry import _jax_setup
from jaxentry._version import __version__ as __version__

_jax_setup.configure()

if TYPE_CHECKING:
    from jaxentry import plot
    from jaxentry.design.aborts import abort_study
    from jaxentry.design.drag_corridor import drag_corridor
    from jaxentry.design.maps import corridor, footprint
    from jaxentry.design.profile.optimize import optimize
    from jaxentry.design.tuning.tune import tune
    from jaxentry.design.zone import aoa_zone, blend_alpha
    from jaxentry.dispersion.sampling import sample
    from jaxentry.dispersion.sensitivity import sensitivity
    from jaxentry.dispersion.store import stored_sample
    from jaxentry.dispersion.sweep import disperse
    from jaxentry.flight.fly import fly
    from jaxentry.flight.interface import AbstractGuidance, Command
    from jaxentry.flight.result import Flight
    from jaxentry.flight.scenario import Scenario
    from jaxentry.flight.status import Status
    from jaxentry.guidance.eguide.plan import plan
    from jaxentry.io.errors import InputError
    from jaxentry.io.export import save
    from jaxentry.io.load import load
    from jaxentry.io.mesh import panel_aerodynamics
    from jaxentry.vehicle.heating import AbstractHeating

__all__ = [
    "AbstractGuidance",
    "AbstractHeating",
    "Command",
    "Flight",
    "InputError",
    "Scenario",
    "Status",
    "abort_study",
    "aoa_zone",
    "blend_alpha",
    "corridor",
    "disperse",
    "drag_corridor",
    "fly",
    "footprint",
    "load",
    "optimize",
    "panel_aerodynamics",
    "plan",
    "plot",
    "sample",
    "save",
    "sensitivity",
    "stored_sample",
    "tune",
]

_HOMES = {
    "AbstractGuidance": "flight.interface",
    "AbstractHeating": "vehicle.heating",
    "Command": "flight.interface",
    "Flight": "flight.result",
    "InputError": "io.errors",
    "Scenario": "flight.scenario",
    "Status": "flight.status",
    "disperse": "dispersion.sweep",
    "aoa_zone": "design.zone",
    "blend_alpha": "design.zone",
    "footprint": "design.maps",
    "corridor": "design.maps",
    "optimize": "design.profile.optimize",
    "drag_corridor": "design.drag_corridor",
    "panel_aerodynamics": "io.mesh",
    "abort_study": "design.aborts",
    "tune": "design.tuning.tune",
    "sensitivity": "dispersion.sensitivity",
    "stored_sample": "dispersion.store",
    "fly": "flight.fly",
    "load": "io.load",
    "plan": "guidance.eguide.plan",
    "sample": "dispersion.sampling",
    "save": "io.export",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("jaxentry.plot")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxentry.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxentry' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
