"""The tables under [guidance] for the parts that predictor-corrector laws share."""

from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic

from jaxentry.guidance.estimator import AeroEstimator
from jaxentry.guidance.lateral.corridor import AzimuthCorridor
from jaxentry.guidance.lateral.predictive import PredictiveReversals
from jaxentry.guidance.limiter import PathLimiter
from jaxentry.guidance.predictors.base import AbstractPredictor
from jaxentry.guidance.predictors.planar import PlanarPredictor
from jaxentry.guidance.predictors.spatial import SpatialPredictor
from jaxentry.io.schema.base import (
    Altitude,
    BankMagnitude,
    Delay,
    Duration,
    Gain,
    KeyProblem,
    NonNegative,
    Quantity,
    Section,
    Share,
    Speed,
    array,
    default,
)
from jaxentry.io.schema.choice import Choice
from jaxentry.io.schema.guidance import Context, Law
from jaxentry.numerics.constants import FOOT
from jaxentry.numerics.roots import brent, newton

USUAL_STOP_SPEED = 2500 * FOOT

PredictionStep = Annotated[float, Quantity("s", least=0.05, most=120)]
Tolerance = Annotated[float, Quantity("rad", above=0, most=10)]


class Planar(Section):
    model: Literal["planar"]
    step: PredictionStep = default("2 s")
    replan_period: Delay = default("0 s")

    def build(self) -> PlanarPredictor:
        return self.build_as(PlanarPredictor)


class Spatial(Section):
    model: Literal["3dof"]
    steps: Annotated[float, Quantity("1", least=1, most=200)] = 6
    max_step: Annotated[float, Quantity("s", least=10, most=120)] = default("50 s")
    replan_period: Delay = default("32 s")

    def build(self) -> SpatialPredictor:
        return self.build_as(SpatialPredictor)


class Brent(Section):
    model: Literal["brent"]
    tolerance: Tolerance = default("0.1 deg")

    def build(self) -> brent.Brent:
        return self.build_as(brent.Brent)


class Iterative(Section):
    model: Literal["autodiff", "secant"]
    tolerance: Tolerance = default("0.001 deg")
    max_step: Annotated[float, Quantity("rad", above=0, most=180)] = default("25 deg")

    def build(self) -> newton.Newton | newton.Secant:
        return self.build_as(newton.Newton if self.model == "autodiff" else newton.Secant)


class Corridor(Section):
    model: Literal["corridor"]
    speed: list[Speed] = default(["2500 ft/s", "15000 ft/s"])
    width: list[BankMagnitude] = default(["3 deg", "10 deg"])
    first_share: Gain = 0.5
    alignment_bank: BankMagnitude = default("45 deg")

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        self.sorted_by("speed", "width")
        return self

    def build(self, stop_speed: float, predictor: AbstractPredictor) -> AzimuthCorridor:
        return self.build_as(AzimuthCorridor, **self.sorted_by("speed", "width"))


class Predictive(Section):
    model: Literal["predictive"]
    spacing: Annotated[float, Quantity("1", least=0.1, most=0.9)] = 0.6
    last_span: Duration = default("80 s")
    fade_speed: Speed | None = None
    final_speed: Speed | None = None
    least_bank: BankMagnitude = default("10 deg")
    most_bank: BankMagnitude = default("90 deg")
    alignment_bank: BankMagnitude = default("45 deg")
    damping: Annotated[float, Quantity("m/rad", least=0)] = default("20 m/deg")

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.most_bank <= self.least_bank:
            raise KeyProblem("most_bank", "must be above least_bank")
        if self.fade_speed and self.final_speed and self.fade_speed <= self.final_speed:
            raise KeyProblem("fade_speed", "must be above final_speed")
        return self

    def build(self, stop_speed: float, predictor: AbstractPredictor) -> PredictiveReversals:
        fade = self.fade_speed or 1.3 * (self.final_speed or 1.25 * stop_speed)
        if not isinstance(predictor, SpatialPredictor):
            predictor = Spatial(model="3dof").build()  # A planar one cannot see crossrange.
        return self.build_as(
            PredictiveReversals,
            predictor=predictor,
            fade_speed=array(fade),
            final_speed=array(self.final_speed or fade / 1.3),
        )


class Estimator(Section):
    gain: Annotated[float, Quantity("1", least=0, most=1)] = 0.2
    bound: NonNegative = 2.0
    cg_shift: Altitude = default("1.5 in")
    cm_shift: NonNegative = 0.0025
    density_deviation: Share = 0.0

    def build(self) -> AeroEstimator:
        return self.build_as(AeroEstimator)


class Limiter(Section):
    look_ahead: Annotated[float, Quantity("s", above=0, most=4000)] = default("60 s")
    step: PredictionStep = default("2 s")
    heat_margin: Share = default("6.25 %")
    load_margin: Share = default("10 %")

    def build(self) -> PathLimiter:
        return self.build_as(PathLimiter)


PREDICTOR = Choice("model", {"planar": Planar, "3dof": Spatial})
CORRECTOR = Choice("model", {"brent": Brent, "secant": Iterative, "autodiff": Iterative})
LATERAL = Choice("model", {"corridor": Corridor, "predictive": Predictive})


class Parts(Law):
    """The keys of every predictor-corrector law; the defaults are those of Putnam et al."""

    needs_target: ClassVar[bool] = True

    corrector: Annotated[Brent | Iterative, CORRECTOR] = default("brent")
    predictor: Annotated[Planar | Spatial, PREDICTOR] = default("planar")
    lateral: Annotated[Corridor | Predictive, LATERAL] = default("corridor")
    estimator: Estimator = default({})
    limiter: Limiter = default({})

    def built_parts(self, context: Context) -> dict[str, Any]:
        predictor = self.predictor.build()
        return {
            "predictor": predictor,
            "corrector": self.corrector.build(),
            "lateral": self.lateral.build(context.stop.speed or USUAL_STOP_SPEED, predictor),
            "estimator": self.estimator.build(),
            "limiter": self.limiter.build(),
        }


def with_defaults(table: dict[str, Any], defaults: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A law's table with other defaults under its parts."""
    given = {name: CORRECTOR.spelled_out(table.get(name, {})) for name in defaults}
    return table | {
        name: defaults[name] | keys for name, keys in given.items() if isinstance(keys, dict)
    }
