"""[guidance] for FNPEG and for the downmodes."""

import math
from typing import Annotated, Any, ClassVar, Literal

import pydantic

from jaxentry.flight.interface import AbstractGuidance
from jaxentry.guidance import downmodes, fnpeg, relief
from jaxentry.io.errors import InputError
from jaxentry.io.schema import parts
from jaxentry.io.schema.base import (
    BankMagnitude,
    Duration,
    Length,
    Quantity,
    Section,
    array,
    default,
)
from jaxentry.io.schema.guidance import Context, Law

_DEFAULTS = {
    "corrector": {"model": "autodiff"},
    "predictor": {"model": "3dof"},
    "lateral": {"model": "predictive"},
    "limiter": {"step": "6 s", "heat_margin": "5 %", "load_margin": "5 %"},
    "estimator": {"density_deviation": "6 %"},
}
# A capsule's skip needs lift-down, finer steps and more frequent plans than a glide does.
_MODEL_DEFAULTS = {
    "3dof": {"steps": 16, "replan_period": "4 s"},
    "predictive": {"most_bank": "170 deg"},
}


class Relief(Section):
    # The paper's 100, read as Lu's nondimensional gain: 100·√(g/R).
    gain: Annotated[float, Quantity("1/s", least=0)] = default("0.124 1/s")
    horizon: Duration = default("16 s")
    scale_height: Length = default("8686.8 m")

    def build(self) -> relief.LoadRelief:
        return self.build_as(relief.LoadRelief)


class Fnpeg(parts.Parts):
    law: Literal["fnpeg"]
    relief: Relief = default({})
    initial_bank: BankMagnitude = default("15 deg")
    final_bank: BankMagnitude = default("35 deg")
    start_load: Annotated[float, Quantity("g", least=0)] = default("0.05 g")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _own_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        table = parts.with_defaults(table, _DEFAULTS)
        chosen = {
            name: table[name].get("model") for name in _DEFAULTS if isinstance(table[name], dict)
        }
        return parts.with_defaults(
            table, {name: _MODEL_DEFAULTS.get(str(model), {}) for name, model in chosen.items()}
        )

    def build(self, context: Context) -> AbstractGuidance:
        return self.build_as(fnpeg.Fnpeg, **self.built_parts(context), relief=self.relief.build())


class Spin(Law):
    law: Literal["spin", "smart-spin"]
    rate: Annotated[float, Quantity("rad/s")] = default("15 deg/s")

    def build(self, context: Context) -> AbstractGuidance:
        limits = context.vehicle.bank_limits
        if self.rate == 0 or (limits and abs(self.rate) > limits.rate * (1 + 1e-9)):
            raise InputError(
                f"guidance.rate (or abort.guidance.rate): "
                f"cannot spin at {math.degrees(self.rate):g} deg/s; "
                "give a rate other than zero, within vehicle.bank_limits.rate"
            )
        return self.build_as(downmodes.Spin, smart=array(self.law == "smart-spin"))


class Clutch(Law):
    needs_target: ClassVar[bool] = True

    law: Literal["clutch"]
    relief: Relief = default({})
    captured_bank: BankMagnitude = default("90 deg")

    def build(self, context: Context) -> AbstractGuidance:
        return self.build_as(downmodes.Clutch, relief=self.relief.build())
