"""[guidance] for drag-profile guidance."""

from typing import Annotated, ClassVar, Literal, Self

import pydantic

from jaxentry.flight.interface import AbstractGuidance
from jaxentry.guidance.drag import control, energy_profile, law, profile
from jaxentry.io.errors import InputError
from jaxentry.io.schema.base import (
    BankMagnitude,
    Delay,
    KeyProblem,
    Length,
    NonNegative,
    Quantity,
    Section,
    Share,
    Speed,
    default,
)
from jaxentry.io.schema.choice import Choice
from jaxentry.io.schema.guidance import Context, Law

Drag = Annotated[float, Quantity("m/s^2", above=0)]


class ThreeSegments(Section):
    model: Literal["three-segment"]
    entry_drag: Drag = default("0.915 m/s^2")
    constant_drag: Drag = default("9.5 m/s^2")
    constant_speed: Speed = default("5 km/s")
    transition_speed: Speed = default("3 km/s")
    curvature: Annotated[float, Quantity("1/m", above=0)] = default("3e-4 1/km")

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.transition_speed >= self.constant_speed:
            raise KeyProblem("transition_speed", "must be below constant_speed")
        return self

    def build(self) -> profile.AbstractProfile:
        return self.build_as(profile.ThreeSegments)


class Energy(Section):
    model: Literal["energy"]
    design_margin: Share = default("25 %")
    smoothing: NonNegative = 1.0

    def build(self) -> profile.AbstractProfile:
        return self.build_as(energy_profile.EnergyProfile)


PROFILE = Choice("model", {"three-segment": ThreeSegments, "energy": Energy})


class Gains(Section):
    drag: NonNegative = 1.0
    climb_rate: NonNegative = 1.0
    alpha_authority: BankMagnitude = default("2 deg")
    alpha_lag: Delay = default("4 s")
    bank_per_alpha: NonNegative = 4.0
    most_bank_bias: BankMagnitude = default("12 deg")


class DeadBand(Section):
    speed: list[Speed] = default(["3000 ft/s", "4000 ft/s"])
    width: list[BankMagnitude] = default(["10 deg", "17.5 deg"])
    first_width: BankMagnitude = default("10.5 deg")

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        self.build()
        return self

    def build(self) -> law.DeadBand:
        return self.build_as(law.DeadBand, **self.sorted_by("speed", "width"))


class DragProfile(Law):
    needs_target: ClassVar[bool] = True

    law: Literal["drag-profile"]
    profile: Annotated[ThreeSegments | Energy, PROFILE] = default("three-segment")
    gains: Gains = default({})
    dead_band: DeadBand = default({})
    final_altitude: Length = default("29.4 km")
    margin: Share = default("10 %")
    update_rate: Annotated[float, Quantity("m/s^3", least=0)] = default("0.1 m/s^3")
    cd_rate_share: Annotated[float, Quantity("1", least=0, most=1)] = 0.0
    most_bank: BankMagnitude = default("90 deg")

    def build(self, context: Context) -> AbstractGuidance:
        speed = context.stop.speed
        if speed is None:
            raise InputError("stop.speed: missing; a drag profile ends at a speed, so add it")
        if isinstance(self.profile, ThreeSegments) and self.profile.transition_speed <= speed:
            raise InputError(
                "guidance.profile.transition_speed: must be above stop.speed; raise it"
            )
        return self.build_as(
            law.DragGuidance,
            profile=self.profile.build(),
            gains=self.gains.build_as(control.Gains),
            dead_band=self.dead_band.build(),
        )
