"""The scenario keys under `[separations]`."""

from typing import Annotated, ClassVar, Self

import pydantic

from jaxentry.inputs.schema import Positive, Quantity, Section, default
from jaxentry.subsystems.keys import NamedTables, Trigger
from jaxentry.subsystems.separations import system


class Separation(Section):
    """One part that leaves the vehicle in flight, such as a heat shield or ballast."""

    when: Trigger
    """The trigger that releases the part."""
    mass: Annotated[float, Quantity("kg", least=0)] = default("0 kg")
    """The mass that the vehicle loses at the separation."""
    area: Annotated[float, Quantity("m^2", above=0)] | None = None
    """The vehicle's reference area after the separation, if it changes."""
    cd: Positive | None = None
    """A constant drag coefficient that replaces the vehicle's own after the separation."""

    @pydantic.model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.model_fields_set & {"mass", "area", "cd"}:
            raise ValueError("it changes nothing; give the mass that is dropped, or an area or cd")
        return self

    def build(self) -> system.Separation:
        return self.build_as(system.Separation, when=self.when.build())


class Separations(NamedTables):
    __pydantic_extra__: dict[str, Separation] = pydantic.Field(init=False)  # pyright: ignore
    table_kind: ClassVar = Separation
    example_key: ClassVar = "separations.heat_shield"
