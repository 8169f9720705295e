"""The parts and keys that every predictor-corrector law has."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx

from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.correctors import Brent, Newton, Secant
from jaxentry.guidance.parts.estimator import AeroEstimator
from jaxentry.guidance.parts.lateral.base import AbstractLateral
from jaxentry.guidance.parts.lateral.corridor import AzimuthCorridor
from jaxentry.guidance.parts.lateral.predictive import PredictiveReversals
from jaxentry.guidance.parts.limiter import PathLimiter
from jaxentry.guidance.parts.predictors.base import AbstractPredictor
from jaxentry.guidance.parts.predictors.glide import Glide
from jaxentry.guidance.parts.predictors.planar import PlanarPredictor
from jaxentry.guidance.parts.predictors.spatial import SpatialPredictor
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.declared import build, key
from jaxentry.numerics.roots.base import AbstractRootFinder
from jaxentry.sim.interface import AbstractGuidance, Onboard

PREDICTOR = Choice("model", {"planar": PlanarPredictor, "3dof": SpatialPredictor})
CORRECTOR = Choice("model", {"brent": Brent, "secant": Secant, "autodiff": Newton})
LATERAL = Choice("model", {"corridor": AzimuthCorridor, "predictive": PredictiveReversals})


class AbstractPredictorCorrector(AbstractGuidance):
    """A law made of a `predictor`, a `corrector`, `lateral` logic, an `estimator` and a `limiter`.

    Each part is chosen by its table under `[guidance]`, and the defaults are those of Putnam et al.
    Before the flight, `prepare` tabulates the onboard models (those that guidance believes) and
    stores the tables in `glide`, where predictions read them.
    """

    predictor: AbstractPredictor = key(PREDICTOR, "planar")
    """The model that predicts where the flight would end under a given bank."""
    corrector: AbstractRootFinder = key(CORRECTOR, "brent")
    """The root finder that solves for the bank that nulls the predicted range error."""
    lateral: AbstractLateral = key(LATERAL, "corridor")
    """The logic that steers crossrange, by choosing when to reverse the bank."""
    estimator: AeroEstimator = key(AeroEstimator, {})
    """The filter that corrects the onboard lift and drag from the sensed acceleration."""
    limiter: PathLimiter = key(PathLimiter, {})
    """The logic that reduces the bank to keep the heat-rate, load and dynamic-pressure limits."""
    glide: Glide | None = eqx.field(default=None, kw_only=True)

    needs_target: ClassVar[bool] = True

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        predictor, lateral = build(keys.predictor, context), build(keys.lateral, context)
        if shares_predictor(lateral, predictor):
            return {"lateral": dataclasses.replace(lateral, predictor=predictor)}
        return {}

    def prepare(self, onboard: Onboard) -> Self:
        glide = self.estimator.tabulate(onboard)
        # A planar predictor does not model wind. Without the forecast, the estimator absorbs the
        # wind into its estimate of drag instead.
        if isinstance(self.predictor, PlanarPredictor):
            glide = dataclasses.replace(glide, wind=None)
        return eqx.tree_at(lambda law: law.glide, self, glide, is_leaf=lambda x: x is None)


def shares_predictor(lateral: AbstractLateral, predictor: AbstractPredictor) -> bool:
    """Predictive reversals hold a copy of the law's predictor if that is 3-DOF.

    A planar one cannot predict crossrange, so they then keep a 3-DOF predictor of their own.
    """
    return isinstance(lateral, PredictiveReversals) and isinstance(predictor, SpatialPredictor)


def with_defaults(table: dict[str, Any], defaults: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A law's `table` of keys, with `defaults` filled in under the sub-table of each part.

    A key that the table already gives is kept.
    """
    given = {name: CORRECTOR.spelled_out(table.get(name, {})) for name in defaults}
    return table | {
        name: defaults[name] | keys for name, keys in given.items() if isinstance(keys, dict)
    }
