"""The tables under [guidance] for the parts that predictor-corrector laws share."""

from typing import Annotated, Literal, Self

import pydantic

from jaxentry.guidance.estimator import AeroEstimator
from jaxentry.guidance.lateral.corridor import AzimuthCorridor
from jaxentry.guidance.limiter import PathLimiter
from jaxentry.guidance.predictors.planar import PlanarPredictor
from jaxentry.io.schema.base import (
    Altitude,
    BankMagnitude,
    Gain,
    NonNegative,
    Quantity,
    Section,
    Share,
    Speed,
    default,
)
from jaxentry.io.schema.choice import Choice
from jaxentry.numerics.roots import brent

PredictionStep = Annotated[float, Quantity("s", least=0.05, most=120)]
Tolerance = Annotated[float, Quantity("rad", above=0, most=10)]


class Planar(Section):
    model: Literal["planar"]
    step: PredictionStep = default("2 s")

    def build(self) -> PlanarPredictor:
        return self.build_as(PlanarPredictor)


class Brent(Section):
    model: Literal["brent"]
    tolerance: Tolerance = default("0.1 deg")

    def build(self) -> brent.Brent:
        return self.build_as(brent.Brent)


class Corridor(Section):
    model: Literal["corridor"]
    speed: list[Speed] = default(["2500 ft/s", "15000 ft/s"])
    width: list[BankMagnitude] = default(["3 deg", "10 deg"])
    first_share: Gain = 0.5
    alignment_bank: BankMagnitude = default("45 deg")

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        self.build()
        return self

    def build(self) -> AzimuthCorridor:
        return self.build_as(AzimuthCorridor, **self.sorted_by("speed", "width"))


class Estimator(Section):
    gain: Annotated[float, Quantity("1", least=0, most=1)] = 0.2
    bound: NonNegative = 2.0
    cg_shift: Altitude = default("1.5 in")
    cm_shift: NonNegative = 0.0025

    def build(self) -> AeroEstimator:
        return self.build_as(AeroEstimator)


class Limiter(Section):
    look_ahead: Annotated[float, Quantity("s", above=0, most=4000)] = default("60 s")
    step: PredictionStep = default("2 s")
    heat_margin: Share = default("6.25 %")
    load_margin: Share = default("10 %")

    def build(self) -> PathLimiter:
        return self.build_as(PathLimiter)


PREDICTOR = Choice("model", {"planar": Planar})
CORRECTOR = Choice("model", {"brent": Brent})
LATERAL = Choice("model", {"corridor": Corridor})
