"""[engine]."""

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
    thrust: Annotated[float, Quantity("N", above=0)]
    throttle: list[Annotated[float, Quantity("1", least=0, most=1)]] = [0.0, 1.0]  # noqa: RUF012
    specific_impulse: Duration
    cant: Annotated[float, Quantity("rad", least=0, most=80)] = default("0 deg")
    propellant: Annotated[float, Quantity("kg", above=0)]
    ignite: Trigger
    max_turn_rate: AngularRate | None = None
    mass_drop: Annotated[float, Quantity("kg", least=0)] = default("0 kg")
    area: Annotated[float, Quantity("m^2", above=0)] | None = None
    cd: Positive | None = None
    max_touchdown_speed: Speed | None = None

    @pydantic.model_validator(mode="after")
    def _throttle_range(self) -> Self:
        if len(self.throttle) != 2 or self.throttle[0] > self.throttle[1] or not self.throttle[1]:
            problem = "give the min and then the max share of the thrust, as [0.3, 0.8]"
            raise KeyProblem("throttle", problem)
        return self

    def build(self) -> model.Engine:
        return self.build_as(model.Engine, ignite=self.ignite.build())
