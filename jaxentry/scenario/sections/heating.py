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
from jaxentry.vehicle.correlations import RADIATIVE


class SphereHeating(Section):
    model: Literal["chapman", "sutton-graves"]
    nose_radius: Length = default("1 ft")
    """The radius of the nose at the stagnation point."""
    coefficient: Annotated[float, Quantity("kg^0.5/m", above=0)] | None = None
    """The constant k in the heat rate k √(ρ / nose_radius) v³; if omitted, it is that of the model
    or the planet."""
    radiative: pydantic.StrictBool | None = None
    """Whether to add the shock layer's radiation to the convective heating; if omitted, it is added
    to any entry that is fast enough to have some."""

    def build(self) -> heating.AbstractHeating:
        usual = heating.CHAPMAN if self.model == "chapman" else heating.SUTTON_GRAVES
        return self.build_as(heating.SphereHeating, coefficient=array(self.coefficient or usual))


class CorrelatedHeating(Section):
    model: Literal["brandis-johnston", "west-brandis"]
    nose_radius: Length
    """The radius of the nose at the stagnation point."""
    radiative: pydantic.StrictBool | None = None
    """Whether to add the shock layer's radiation to the convective heating; if omitted, it is added
    to any entry that is fast enough to have some."""

    def build(self) -> heating.AbstractHeating:
        return self.build_as(heating.CorrelatedHeating, convection=self.model, radiation=None)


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

    def build(self) -> heating.AbstractHeating:
        return self.build_as(heating.PowerLawHeating)


class HydrogenHeliumHeating(Section):
    model: Literal["hydrogen-helium"]
    nose_radius: Length = default("1 ft")
    """The radius of the nose at the stagnation point."""

    def build(self) -> heating.AbstractHeating:
        return self.build_as(heating.HydrogenHeliumHeating)


def radiation(table: Section, planet: str | None, speed: float) -> str | None:
    """The radiative fit for a flight of up to a `speed` (m/s), at a planet that may be unknown."""
    if not isinstance(table, SphereHeating | CorrelatedHeating):
        return None
    own = {"brandis-johnston": "brandis-johnston", "west-brandis": "mars"}
    fit = own.get(table.model, planet)
    if table.radiative is not None:
        return (fit if fit in RADIATIVE else "earth") if table.radiative else None
    return fit if fit in RADIATIVE and speed > RADIATIVE[fit].onset else None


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
