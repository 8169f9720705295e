"""[guidance] for EGuide."""

from typing import Annotated, ClassVar, Literal, Self

import pydantic

from jaxentry.flight.interface import AbstractGuidance
from jaxentry.guidance.eguide import follower, heat, law, planner
from jaxentry.io.errors import InputError
from jaxentry.io.schema.base import (
    Altitude,
    AngularRate,
    BankMagnitude,
    Gain,
    Length,
    NonNegative,
    Positive,
    Quantity,
    Section,
    Speed,
    default,
)
from jaxentry.io.schema.choice import Choice
from jaxentry.io.schema.guidance import Context, Law
from jaxentry.numerics.roots import shooting

SmallAngle = Annotated[float, Quantity("rad", above=0, most=90)]

# Faster entries are orbital: they begin by tracking the heat rate. m/s
_ORBITAL_SPEED = 6000.0


class Differences(Section):
    model: Literal["differences"]
    tolerance: Gain = default("5 %")
    perturbation: SmallAngle = default("0.5 deg")

    def build(self) -> shooting.AbstractShooting:
        return self.build_as(shooting.DifferenceShooting)


class Autodiff(Section):
    model: Literal["autodiff"]
    tolerance: Gain = default("5 %")
    max_step: SmallAngle = default("25 deg")

    def build(self) -> shooting.AbstractShooting:
        return self.build_as(shooting.AutodiffShooting)


CORRECTOR = Choice(
    "model", {"differences": Differences, "autodiff": Autodiff}, shared=("tolerance",)
)


class Box(Section):
    range: Altitude = default("30 nmi")
    range_tolerance: Length = default("6 nmi")
    altitude: Altitude = default("96000 ft")
    altitude_tolerance: Length = default("6000 ft")
    heading_tolerance: SmallAngle = default("10 deg")


class Tracker(Section):
    damping: Positive = 0.9
    frequency: AngularRate = default("0.06 rad/s")


class Planner(Section):
    corridor: SmallAngle = default("8 deg")
    max_bank: Annotated[float, Quantity("rad", above=0, most=180)] = default("85 deg")
    heat_step: Annotated[float, Quantity("W/m^2", least=100)] = default("1 BTU/ft^2/s")


class Follower(Section):
    range_error: Length = default("3 km")
    range_share: NonNegative = default("1 %")
    altitude_error: Length = default("1 km")
    angle_error: SmallAngle = default("1 deg")
    lift_effort: Positive = 0.25
    alpha_effort: SmallAngle = default("2 deg")
    alpha_authority: BankMagnitude = default("5 deg")


class EGuide(Law):
    needs_target: ClassVar[bool] = True

    law: Literal["eguide"]
    corrector: Annotated[Differences | Autodiff, CORRECTOR] = default("differences")
    heat_tracking: pydantic.StrictBool | None = None
    tracker: Tracker = default({})
    planner: Planner = default({})
    follower: Follower = default({})
    box: Box = default({})
    corridor_speed: list[Speed] = default(["3000 ft/s", "6000 ft/s"])
    corridor_width: list[BankMagnitude] = default(["8 deg", "10 deg"])

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        self.sorted_by("corridor_speed", "corridor_width")
        return self

    def build(self, context: Context) -> AbstractGuidance:
        tracking = self.heat_tracking
        if tracking is None:
            tracking = context.entry.speed > _ORBITAL_SPEED
        if tracking and context.limits.heat_rate is None:
            raise InputError(
                "limits.heat_rate: missing; it bounds the heat rate that EGuide tracks, "
                "so give it, or set guidance.heat_tracking = false"
            )
        return law.EGuide(
            corrector=self.corrector.build(),
            tracker=self.tracker.build_as(heat.HeatTracker) if tracking else None,
            box=self.box.build_as(planner.Box),
            planner=self.planner.build_as(planner.Settings),
            follower=self.follower.build_as(follower.Follower),
            **self.sorted_by("corridor_speed", "corridor_width"),
        )
