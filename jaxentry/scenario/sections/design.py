"""The schema of `[aoa]` and `[optimize]`, which only the design studies read."""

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
    """The minimum angle of attack that a designed profile may use."""
    most: Elevation = default("50 deg")
    """The maximum angle of attack that a designed profile may use."""
    bank_margin: Annotated[float, Quantity("rad", least=0, most=85)] = default("40 deg")
    """The bank held in reserve: at the operation zone's minimum angle of attack, the vehicle must
    still be able to glide in equilibrium at this bank."""
    rate: AngularRate = default("2 deg/s")
    """The maximum rate of change of the angle of attack in a designed profile."""
    acceleration: Annotated[float, Quantity("rad/s^2", above=0)] = default("1 deg/s^2")
    """The maximum angular acceleration of the angle of attack in a designed profile."""

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.most <= self.least:
            raise KeyProblem("most", "must be above aoa.least")
        return self


class Terminal(Section):
    altitude: Altitude | None = None
    """The altitude at which the optimised flight must end."""
    flight_path_angle: Elevation | None = None
    """The flight-path angle with which the optimised flight must end."""
    downrange: Altitude | None = None
    """The downrange distance from the entry point at which the optimised flight must end."""
    crossrange: Offset | None = None
    """The crossrange, positive to the right, at which the optimised flight must end."""
    on_target: pydantic.StrictBool = False
    """Whether the optimised flight must end over the scenario's target."""

    @pydantic.model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.on_target and (self.downrange is not None or self.crossrange is not None):
            raise KeyProblem("on_target", "conflicts with downrange and crossrange; set it false")
        return self


class Optimization(Section):
    objective: Literal[*design_settings.OBJECTIVES] = "heat-load"  # pyright: ignore[reportInvalidTypeForm]
    """What to optimise: `downrange` and `crossrange` are maximised, and the others minimised."""
    side: Literal["left", "right"] = "right"
    """The side on which crossrange is maximised, and toward which the first guess prefers to
    bank."""
    vary_bank: pydantic.StrictBool = True
    """Whether the bank is optimised too; if not, the scenario's constant or scheduled bank is
    flown."""
    least_bank: Angle = default("-85 deg")
    """The minimum signed bank angle of the optimised profile, where left is negative."""
    most_bank: Angle = default("85 deg")
    """The maximum signed bank angle of the optimised profile, where right is positive."""
    within_zone: pydantic.StrictBool = False
    """Whether the angle of attack must stay above the minimum of the operation zone."""
    terminal: Terminal = default({})
    """The conditions that the optimised flight must meet at its end, besides its stop."""
    intervals: Annotated[pydantic.StrictInt, pydantic.Field(ge=4, le=400)] = 60
    """The number of equal time intervals into which the optimiser divides the flight."""
    deviations: NonNegative = 3.5
    """The margin of a robust design: each path quantity's mean plus this many standard deviations
    must stay within its limit."""
    glide_slope: Annotated[float, Quantity("rad", least=-90, most=85)] | None = None
    """For the objective `propellant`, the lander must stay above a cone that rises from the target
    at this angle to the horizontal."""
    max_tilt: Annotated[float, Quantity("rad", above=0, most=150)] = default("90 deg")
    """For the objective `propellant`, the maximum angle of the thrust from the vertical."""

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
