"""The scenario keys under `[engine]`."""

from typing import Annotated, Self

import pydantic

from jaxentry.inputs.schema import (
    AngularRate,
    Duration,
    KeyProblem,
    Positive,
    Quantity,
    Section,
    Speed,
    default,
)
from jaxentry.subsystems.engine import model
from jaxentry.subsystems.keys import Trigger


class Engine(Section):
    """All of a lander's descent engines, modelled as one that lights once."""

    thrust: Annotated[float, Quantity("N", above=0)]
    """The total thrust of all the engines at full throttle, before the loss due to `cant`."""
    throttle: list[Annotated[float, Quantity("1", least=0, most=1)]] = [0.0, 1.0]  # noqa: RUF012
    """The min and max throttle, as fractions of `thrust`, to which commands are clipped."""
    specific_impulse: Duration
    """The specific impulse, which sets the propellant mass flow for a given thrust."""
    cant: Annotated[float, Quantity("rad", least=0, most=80)] = default("0 deg")
    """The angle between each engine and the thrust axis, whose cosine scales the net thrust."""
    propellant: Annotated[float, Quantity("kg", above=0)]
    """The mass of usable propellant, which is counted as part of `vehicle.mass`."""
    ignite: Trigger
    """The trigger that lights the engine, which also releases any parachute."""
    max_turn_rate: AngularRate | None = None
    """The max rate at which the thrust axis can turn; without it, the axis turns at once."""
    mass_drop: Annotated[float, Quantity("kg", least=0)] = default("0 kg")
    """The mass that the vehicle sheds at ignition, such as its backshell."""
    area: Annotated[float, Quantity("m^2", above=0)] | None = None
    """The vehicle's reference area after ignition, if it changes."""
    cd: Positive | None = None
    """A constant drag coefficient that replaces the vehicle's own after ignition."""
    max_touchdown_speed: Speed | None = None
    """The limit on the speed at touchdown, above which a flight has a violation."""

    @pydantic.model_validator(mode="after")
    def _throttle_range(self) -> Self:
        if len(self.throttle) != 2 or self.throttle[0] > self.throttle[1] or not self.throttle[1]:
            problem = "give the min and then the max fraction of the thrust, as [0.3, 0.8]"
            raise KeyProblem("throttle", problem)
        return self

    def build(self) -> model.Engine:
        return self.build_as(model.Engine, ignite=self.ignite.build())
