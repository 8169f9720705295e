"""The schema of `[vehicle.heating]`, with one table for each kind of heating model."""

from typing import Annotated, Literal

import pydantic

from jaxentry.inputs.choice import Choice
from jaxentry.inputs.schema import (
    Length,
    Number,
    Positive,
    Quantity,
    Section,
    Speed,
    array,
    default,
)
from jaxentry.vehicle import heating


class SphereHeating(Section):
    model: Literal["chapman", "sutton-graves"]
    nose_radius: Length = default("1 ft")
    """The radius of the nose at the stagnation point."""
    coefficient: Annotated[float, Quantity("kg^0.5/m", above=0)] | None = None
    """The constant k in the heat rate k √(ρ / nose_radius) v³; if omitted, it is that of the model
    or the planet."""
    radiative: pydantic.StrictBool = False
    """Whether to add radiative heating from the shock layer to the convective heating."""

    def build(self, planet: str = "earth") -> heating.AbstractHeating:
        usual = heating.CHAPMAN if self.model == "chapman" else heating.SUTTON_GRAVES
        coefficient = array(self.coefficient or usual)
        if not self.radiative:
            return self.build_as(heating.SphereHeating, coefficient=coefficient)
        return self.build_as(
            heating.RadiantSphereHeating, coefficient=coefficient, radiation=planet
        )


class CorrelatedHeating(Section):
    model: Literal["brandis-johnston", "west-brandis"]
    nose_radius: Length
    """The radius of the nose at the stagnation point."""
    radiative: pydantic.StrictBool = False
    """Whether to add radiative heating from the shock layer to the convective heating."""

    def build(self, planet: str = "earth") -> heating.AbstractHeating:
        radiation = "mars" if self.model == "west-brandis" else self.model
        return self.build_as(
            heating.CorrelatedHeating,
            convection=self.model,
            radiation=radiation if self.radiative else None,
        )


class PowerLawHeating(Section):
    model: Literal["power-law"]
    reference_rate: Annotated[float, Quantity("W/m^2", above=0)]
    """The heat rate at the reference density and speed, before `alpha_polynomial` multiplies it."""
    reference_density: Annotated[float, Quantity("kg/m^3", above=0)]
    """The density by which the power law divides the free-stream density."""
    reference_speed: Speed
    """The speed by which the power law divides the airspeed."""
    density_exponent: Positive = 0.5
    """The power of the density ratio in the heat rate."""
    speed_exponent: Positive = 3.0
    """The power of the speed ratio in the heat rate."""
    alpha_polynomial: Annotated[list[Number], pydantic.Field(min_length=1)] = default(["1"])
    """A factor on the heat rate, as a polynomial in degrees of angle of attack with its constant
    term first."""

    def build(self, planet: str = "earth") -> heating.AbstractHeating:
        return self.build_as(heating.PowerLawHeating)


class HydrogenHeliumHeating(Section):
    model: Literal["hydrogen-helium"]
    nose_radius: Length = default("1 ft")
    """The radius of the nose at the stagnation point."""

    def build(self, planet: str = "earth") -> heating.AbstractHeating:
        return self.build_as(heating.HydrogenHeliumHeating)


HEATING = Choice(
    "model",
    {
        "chapman": SphereHeating,
        "sutton-graves": SphereHeating,
        "brandis-johnston": CorrelatedHeating,
        "west-brandis": CorrelatedHeating,
        "power-law": PowerLawHeating,
        "hydrogen-helium": HydrogenHeliumHeating,
    },
)
