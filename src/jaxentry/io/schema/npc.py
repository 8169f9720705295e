"""[guidance] for the numeric predictor-corrector."""

from typing import Annotated, Any, Literal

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
from jaxentry.io.schema.guidance import Context
from jaxentry.io.schema.mission import Stop

# The paper aligns from 3,500 ft/s and stops at 2,500; other stops keep that proportion.
_ALIGNMENT_RATIO = 1.4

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
        usual = _ALIGNMENT_RATIO * (stop.speed or parts.USUAL_STOP_SPEED)
        return self.build_as(phases.Phases, alignment_speed=array(self.alignment_speed or usual))


class Npc(parts.Parts):
    law: Literal["npc"]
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
        return parts.with_defaults(table, _AUTODIFF_DEFAULTS)

    def build(self, context: Context) -> AbstractGuidance:
        return self.build_as(
            PredictorCorrector, **self.built_parts(context), phases=self.phases.build(context.stop)
        )
