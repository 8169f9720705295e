"""The parts of the built-in predictor-correctors, for use in your own guidance laws.

Values are in SI units and radians. Construct a part with keyword arguments; its defaults are those
of its table under `[guidance]` in a scenario file. A part that is a field of a registered law
becomes a table of that law's scenario keys.
"""

from jaxentry.environment.atmosphere import Air
from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.parts.assembly import AbstractPredictorCorrector
from jaxentry.guidance.parts.correctors import Brent, Newton, Secant
from jaxentry.guidance.parts.estimator import AeroEstimator
from jaxentry.guidance.parts.lateral.base import AbstractLateral, Cues
from jaxentry.guidance.parts.lateral.corridor import AzimuthCorridor
from jaxentry.guidance.parts.lateral.predictive import PredictiveReversals
from jaxentry.guidance.parts.limiter import PathLimiter
from jaxentry.guidance.parts.predictors.base import (
    AbstractPlan,
    AbstractPredictor,
    Situation,
    StraightPlan,
    assess,
)
from jaxentry.guidance.parts.predictors.planar import PlanarPredictor
from jaxentry.guidance.parts.predictors.spatial import SpatialPredictor
from jaxentry.guidance.parts.relief import LoadRelief
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.switch import Switch
from jaxentry.sim.interface import Navigation, Onboard
from jaxentry.subsystems.engine.interface import Lander
from jaxentry.vehicle.aerodynamics import Coefficients
from jaxentry.vehicle.heating import Flow

__all__ = [
    "AbstractLateral",
    "AbstractPlan",
    "AbstractPredictor",
    "AbstractPredictorCorrector",
    "AeroEstimator",
    "Air",
    "AzimuthCorridor",
    "Brent",
    "Coefficients",
    "Cues",
    "Flow",
    "GreatCircle",
    "Lander",
    "LoadRelief",
    "Navigation",
    "Newton",
    "Onboard",
    "PathLimiter",
    "PlanarPredictor",
    "PredictiveReversals",
    "Search",
    "Secant",
    "Situation",
    "SpatialPredictor",
    "StraightPlan",
    "Switch",
    "assess",
    "find_root",
]
