"""[guidance] for the numeric predictor-corrector."""

from typing import Annotated, ClassVar, Literal

from jaxentry.flight.interface import AbstractGuidance
from jaxentry.guidance.npc import phases
from jaxentry.guidance.npc.law import PredictorCorrector
from jaxentry.io.schema import parts
from jaxentry.io.schema.base import (
    Delay,
    Elevation,
    Gain,
    NonNegative,
    Positive,
    Pressure,
    Quantity,
    Section,
    Speed,
    array,
    default,
)
from jaxentry.io.schema.guidance import Law
from jaxentry.io.schema.mission import Stop
from jaxentry.numerics.constants import FOOT

# The paper aligns from 3,500 ft/s and stops at 2,500; other stops keep that proportion.
_ALIGNMENT_SPEED, _STOP_SPEED = 3500 * FOOT, 2500 * FOOT


class Phases(Section):
    pull_out_angle: Elevation = default("-0.3 deg")
    gate_speed: Speed = default("24000 ft/s")
    low_drag_gate_speed: Speed = default("23000 ft/s")
    gate_drag: NonNegative = 0.5
    delay: Delay = default("5 s")
    delay_slope: Delay = default("250 s")
    high_lift_to_drag: Positive = 1.05
    alignment_speed: Speed | None = None

    def build(self, stop: Stop) -> phases.Phases:
        usual = _ALIGNMENT_SPEED * (stop.speed or _STOP_SPEED) / _STOP_SPEED
        return self.build_as(phases.Phases, alignment_speed=array(self.alignment_speed or usual))


class Npc(Law):
    needs_target: ClassVar[bool] = True

    law: Literal["npc"]
    corrector: Annotated[parts.Brent, parts.CORRECTOR] = default("brent")
    predictor: Annotated[parts.Planar, parts.PREDICTOR] = default("planar")
    lateral: Annotated[parts.Corridor, parts.LATERAL] = default("corridor")
    estimator: parts.Estimator = default({})
    limiter: parts.Limiter = default({})
    phases: Phases = default({})
    filter_gain: Gain = 0.8
    loft_pressure: Pressure = default("20 psf")
    loft_bank: Annotated[float, Quantity("rad", least=0, most=90)] = default("30 deg")

    def build(self, stop: Stop) -> AbstractGuidance:
        return self.build_as(
            PredictorCorrector,
            predictor=self.predictor.build(),
            corrector=self.corrector.build(),
            lateral=self.lateral.build(),
            estimator=self.estimator.build(),
            limiter=self.limiter.build(),
            phases=self.phases.build(stop),
        )
