"""The scenario keys under `[parachutes]`."""

import itertools
from typing import Annotated, ClassVar, Self

import pydantic

from jaxentry.inputs.schema import (
    Delay,
    Duration,
    Gain,
    KeyProblem,
    Length,
    Positive,
    Quantity,
    Section,
    array,
    default,
)
from jaxentry.subsystems.keys import DynamicPressure, Load, NamedTables, Trigger
from jaxentry.subsystems.parachutes import canopy


class ReefingStage(Section):
    """One stage of reefing, in which a line keeps the canopy from opening fully."""

    share: Gain
    """The fraction of the canopy's full drag area that this reefing stage allows."""
    time: Duration
    """The duration of this reefing stage, from the opening or the end of the previous stage."""


class Parachute(Section):
    """One parachute. They open in the order written, and each releases the one before."""

    diameter: Length
    """The nominal diameter of the canopy."""
    cd: Positive
    """The canopy's drag coefficient, based on the area of a circle of the nominal diameter."""
    deploy: Trigger
    """The trigger that opens the parachute."""
    inflation_time: Delay = default("0 s")
    """The time that the unreefed canopy takes to fill, its diameter growing at a steady rate."""
    mass_drop: Annotated[float, Quantity("kg", least=0)] = default("0 kg")
    """The mass that the vehicle loses when the parachute opens."""
    reefing: list[ReefingStage] | None = None
    """The reefing stages in order, each of which limits the drag area for a time."""
    max_mach: Positive | None = None
    """The limit on the Mach number at opening, above which a flight has a violation."""
    max_dynamic_pressure: DynamicPressure | None = None
    """The limit on the dynamic pressure at opening, above which a flight has a violation."""
    max_load: Load | None = None
    """The limit on the peak load under this canopy, above which a flight has a violation."""

    @pydantic.model_validator(mode="after")
    def _stages_grow(self) -> Self:
        if any(b.share < a.share for a, b in itertools.pairwise(self.reefing or ())):
            raise KeyProblem(
                "reefing", "a stage is smaller than the one before; list them in order"
            )
        return self

    def build(self) -> canopy.Parachute:
        reefing = None
        if self.reefing:
            shares = array([stage.share for stage in self.reefing])
            times = array([stage.time for stage in self.reefing])
            reefing = canopy.Reefing(shares, times)
        return self.build_as(canopy.Parachute, deploy=self.deploy.build(), reefing=reefing)


class Parachutes(NamedTables):
    __pydantic_extra__: dict[str, Parachute] = pydantic.Field(init=False)  # pyright: ignore
    table_kind: ClassVar = Parachute
    example_key: ClassVar = "parachutes.main"
