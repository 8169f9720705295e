"""[guidance] for the numeric predictor-corrector."""

from typing import Annotated, Any, ClassVar, Literal

import pydantic

from jaxentry.flight.interface import AbstractGuidance
from jaxentry.guidance.npc import phases
from jaxentry.guidance.npc.law import PredictorCorrector
from jaxentry.io.schema import parts
from jaxentry.io.schema.base import (
    BankMagnitude,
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
from jaxentry.io.schema.guidance import Context, Law
from jaxentry.io.schema.mission import Stop
from jaxentry.numerics.constants import FOOT

# The paper aligns from 3,500 ft/s and stops at 2,500; other stops keep that proportion.
_ALIGNMENT_SPEED, _STOP_SPEED = 3500 * FOOT, 2500 * FOOT

_AUTODIFF_DEFAULTS = {
    "predictor": {"model": "3dof"},
    "lateral": {"model": "predictive"},
    "limiter": {"step": "6 s", "heat_margin": "5 %"},
    "phases": {"least_depletion_bank": "40 deg"},
    "estimator": {"density_deviation": "6 %"},
}


class Phases(Section):
    pull_out_angle: Elevation = default("-0.3 deg")
    gate_speed: Speed = default("24000 ft/s")
    low_drag_gate_speed: Speed = default("23000 ft/s")
    gate_drag: NonNegative = 0.5
    delay: Delay = default("5 s")
    delay_slope: Delay = default("250 s")
    high_lift_to_drag: Positive = 1.05
    least_depletion_bank: BankMagnitude = default("0 deg")
    alignment_speed: Speed | None = None

    def build(self, stop: Stop) -> phases.Phases:
        usual = _ALIGNMENT_SPEED * (stop.speed or _STOP_SPEED) / _STOP_SPEED
        return self.build_as(phases.Phases, alignment_speed=array(self.alignment_speed or usual))


class Npc(Law):
    needs_target: ClassVar[bool] = True

    law: Literal["npc"]
    corrector: Annotated[parts.Brent | parts.Iterative, parts.CORRECTOR] = default("brent")
    predictor: Annotated[parts.Planar | parts.Spatial, parts.PREDICTOR] = default("planar")
    lateral: Annotated[parts.Corridor | parts.Predictive, parts.LATERAL] = default("corridor")
    estimator: parts.Estimator = default({})
    limiter: parts.Limiter = default({})
    phases: Phases = default({})
    filter_gain: Gain = 0.8
    loft_pressure: Pressure = default("20 psf")
    loft_bank: Annotated[float, Quantity("rad", least=0, most=90)] = default("30 deg")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _best_set_for_autodiff(cls, table: dict[str, Any]) -> dict[str, Any]:
        corrector = parts.CORRECTOR.spelled_out(table.get("corrector", {}))
        if not isinstance(corrector, dict) or parts.CORRECTOR.chosen(corrector) != "autodiff":
            return table
        given = {name: table.get(name, {}) for name in _AUTODIFF_DEFAULTS}
        return table | {
            name: _AUTODIFF_DEFAULTS[name] | keys
            for name, keys in given.items()
            if isinstance(keys, dict)
        }

    def build(self, context: Context) -> AbstractGuidance:
        stop, predictor = context.stop, self.predictor.build()
        return self.build_as(
            PredictorCorrector,
            predictor=predictor,
            corrector=self.corrector.build(),
            lateral=self.lateral.build(stop.speed or _STOP_SPEED, predictor),
            estimator=self.estimator.build(),
            limiter=self.limiter.build(),
            phases=self.phases.build(stop),
        )
