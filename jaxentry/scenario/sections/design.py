"""[aoa] and [optimize]."""

from typing import Annotated, Literal, Self

import pydantic

from jaxentry.inputs.schema import (
    Altitude,
    Angle,
    AngularRate,
    Elevation,
    KeyProblem,
    NonNegative,
    Offset,
    Quantity,
    Section,
    default,
)
from jaxentry.scenario import design_settings


class AlphaRules(Section):
    least: Elevation = default("10 deg")
    most: Elevation = default("50 deg")
    bank_margin: Annotated[float, Quantity("rad", least=0, most=85)] = default("40 deg")
    rate: AngularRate = default("2 deg/s")
    acceleration: Annotated[float, Quantity("rad/s^2", above=0)] = default("1 deg/s^2")

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.most <= self.least:
            raise KeyProblem("most", "must be above aoa.least")
        return self


class Terminal(Section):
    altitude: Altitude | None = None
    flight_path_angle: Elevation | None = None
    downrange: Altitude | None = None
    crossrange: Offset | None = None
    on_target: pydantic.StrictBool = False

    @pydantic.model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.on_target and (self.downrange is not None or self.crossrange is not None):
            raise KeyProblem("on_target", "conflicts with downrange and crossrange; set it false")
        return self


class Optimization(Section):
    objective: Literal[*design_settings.OBJECTIVES] = "heat-load"  # pyright: ignore[reportInvalidTypeForm]
    side: Literal["left", "right"] = "right"
    vary_bank: pydantic.StrictBool = True
    least_bank: Angle = default("-85 deg")
    most_bank: Angle = default("85 deg")
    within_zone: pydantic.StrictBool = False
    terminal: Terminal = default({})
    intervals: Annotated[pydantic.StrictInt, pydantic.Field(ge=4, le=400)] = 60
    deviations: NonNegative = 3.5
    glide_slope: Annotated[float, Quantity("rad", least=-90, most=85)] | None = None
    max_tilt: Annotated[float, Quantity("rad", above=0, most=150)] = default("90 deg")

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.most_bank <= self.least_bank:
            raise KeyProblem("most_bank", "must be above least_bank")
        return self

    def build(self) -> design_settings.Optimization:
        static = ("objective", "side", "vary_bank", "within_zone", "intervals")
        return self.build_as(
            design_settings.Optimization,
            terminal=self.terminal.build_as(
                design_settings.Terminal, on_target=self.terminal.on_target
            ),
            **{name: getattr(self, name) for name in static},
        )
