"""The schema of `[vehicle]`, and how a vehicle model is built from it."""

import dataclasses
import warnings
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    Angle,
    AngularRate,
    KeyProblem,
    Length,
    NonNegative,
    Number,
    Offset,
    Positive,
    Pressure,
    Quantity,
    Section,
    array,
    default,
)
from jaxentry.inputs.source import TableFile
from jaxentry.scenario import catalogue
from jaxentry.scenario.sections.heating import HEATING
from jaxentry.tables.cells import Fields
from jaxentry.tables.columns import ALPHA, MACH
from jaxentry.tables.lists import Lists
from jaxentry.vehicle import attitude, faults, rarefied, trim, vehicle
from jaxentry.vehicle.aerodynamics import (
    AbstractAerodynamics,
    PolynomialAerodynamics,
    TabulatedAerodynamics,
)
from jaxentry.vehicle.readers import COEFFICIENTS, read_aerodynamics

AngularAcceleration = Annotated[float, Quantity("rad/s^2", above=0)]


class Polynomial(Quantity):
    """A key that takes a constant, or a list of up to 12 polynomial coefficients."""

    def parse(self, value: Any) -> Any:
        if isinstance(value, list) and 0 < len(value) <= 12:
            return [Quantity("1").parse(term) for term in value]
        return super().parse(value)


class BankLimits(Section):
    """`[vehicle.bank_limits]`. The default blend, from 2 to 60 psf, is Putnam et al.'s."""

    rate: AngularRate
    """The maximum bank rate."""
    rcs_acceleration: AngularAcceleration
    """The maximum bank acceleration at low dynamic pressure, from the reaction control system."""
    surface_acceleration: AngularAcceleration | None = None
    """The maximum bank acceleration at high dynamic pressure, from the aerosurfaces; if omitted, it
    equals `rcs_acceleration`."""
    blend_start: Pressure = default("2 psf")
    """The dynamic pressure at which the acceleration limit starts to move from `rcs_acceleration`
    to `surface_acceleration`."""
    blend_end: Pressure = default("60 psf")
    """The dynamic pressure above which the acceleration limit is `surface_acceleration`."""

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.blend_end <= self.blend_start:
            raise KeyProblem("blend_end", "must be above blend_start")
        return self

    def build(self) -> attitude.BankLimits:
        surfaces = array(self.surface_acceleration or self.rcs_acceleration)
        return self.build_as(attitude.BankLimits, surface_acceleration=surfaces)


class Rarefied(Section):
    """`[vehicle.rarefied]`. The default molecule is an average one of the Earth's atmosphere."""

    cl: Annotated[Any, Polynomial("1")] = 0.0
    """The free-molecular lift coefficient: a constant, or a polynomial in degrees of angle of
    attack with its constant term first."""
    cd: Annotated[Any, Polynomial("1", least=0)]
    """The free-molecular drag coefficient: a constant, or a polynomial in degrees of angle of
    attack with its constant term first."""
    length: Length
    """The characteristic length of the vehicle in the Knudsen number."""
    molecule_mass: Annotated[float, Quantity("kg", above=0)] = default("4.8097e-26 kg")
    """The mean mass of one molecule of the atmosphere, used for the mean free path."""
    molecule_diameter: Length = default("3.65e-10 m")
    """The collision diameter of the atmosphere's molecules, used for the mean free path."""


class AlphaSchedule(Lists):
    axes: ClassVar[tuple[str, ...]] = ("mach",)
    columns: ClassVar[Fields] = {"mach": MACH, "angle": ALPHA}

    mach: list[NonNegative]
    """The Mach numbers at which the angle of attack is given."""
    angle: list[Angle]
    """The angle of attack at each Mach number; it is linear between them and constant beyond."""

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        self.build()
        return self

    def build(self) -> trim.AlphaSchedule:
        return trim.AlphaSchedule(**self.sorted_by("mach", "angle"))


class Vehicle(Section):
    model: None = None  # Always None here, as `layers.resolve` has replaced it by its keys.
    """The name of a built-in vehicle to start from; other keys in this table override its own."""
    mass: Annotated[float, Quantity("kg", above=0)]
    """The mass at entry, including any propellant and any parts that are dropped later."""
    area: Annotated[float, Quantity("m^2", above=0)]
    """The reference area of the aerodynamic coefficients."""
    length: Length | None = None
    """The reference length of the pitching moment coefficient, Cm."""
    aero: Any = None
    """The file or files of aerodynamic coefficients, or the name of a built-in table."""
    columns: Any = None
    """Which columns of the `aero` files hold which quantities, if the headings do not say."""
    cl: Annotated[Any, Polynomial("1")] | None = None
    """The lift coefficient, in place of `aero`: a constant, or a polynomial in degrees of angle of
    attack with its constant term first."""
    cd: Annotated[Any, Polynomial("1", least=0)] | None = None
    """The drag coefficient, in place of `aero`: a constant, or a polynomial in degrees of angle of
    attack with its constant term first."""
    alpha: AlphaSchedule | None = None
    """The angle of attack flown when guidance commands none, as one angle or a schedule in Mach
    number; if omitted, the vehicle flies at its trim angle."""
    alpha_rate: AngularRate | None = None
    """The maximum rate of change of the angle of attack; if omitted, there is no limit."""
    heating: Annotated[Any, HEATING] = default("chapman")
    """The model of the heat rate at the stagnation point."""
    bank_limits: BankLimits | None = None
    """The limits on bank rate and acceleration; without them, the bank changes instantly."""
    cg_aft: Offset = default("0 m")
    """How far the centre of gravity lies aft of the moment reference point, which changes the
    trim."""
    cg_down: Offset = default("0 m")
    """How far the centre of gravity lies below the moment reference point, which changes the
    trim."""
    cm_offset: Number = 0.0
    """A constant added to the pitching moment coefficient, which changes the trim."""
    cl_scale: NonNegative = 1.0
    """A factor on the true lift coefficient, which guidance does not know of."""
    cd_scale: Positive = 1.0
    """A factor on the true drag coefficient, which guidance does not know of."""
    cl_offset: Number = 0.0
    """An error added to the lift coefficient after `cl_scale`, which guidance does not know of."""
    cd_offset: Number = 0.0
    """An error added to the drag coefficient after `cd_scale`, which guidance does not know of."""
    lift_sign: Literal[1, -1] | None = None
    """The sign by which the lift coefficient is multiplied; if omitted, it is chosen so that lift
    points up at zero bank."""
    rarefied: Rarefied | None = None
    """The free-molecular aerodynamics, which are blended in as the Knudsen number rises."""
    jettison_ratio: Annotated[float, Quantity("1", above=1)] | None = None
    """The factor by which the ballistic coefficient rises when a drag skirt is jettisoned."""
    fitted_alpha: list[Angle] | None = None
    """The min and max angle of attack at which the vehicle's polynomials are valid; a flight
    outside this range gives a warning."""

    @pydantic.field_validator("fitted_alpha")
    @classmethod
    def _min_and_max(cls, value: list[float] | None) -> list[float] | None:
        if value is not None and (len(value) != 2 or value[0] >= value[1]):
            raise ValueError('give the min and then the max, as ["15 deg", "50 deg"]')
        return value

    @pydantic.field_validator("alpha", mode="before")
    @classmethod
    def _constant_alpha(cls, value: Any) -> Any:
        if value is None or isinstance(value, dict):
            return value
        Quantity("rad", least=-180, most=180).parse(value)
        return {"mach": [0], "angle": [value]}

    @pydantic.field_validator("aero")
    @classmethod
    def _file_names(cls, value: Any) -> Any:
        keys = [key.lower() for key in value] if isinstance(value, dict) else []
        names = list(value.values()) if keys else value if isinstance(value, list) else [value]
        known = set(keys) <= {name.lower() for name in COEFFICIENTS}
        if value is None or (known and names and all(isinstance(name, str) for name in names)):
            return value
        raise ValueError(
            'expected text; write a file\'s name in quotes, or { CL = "lift.dat", CD = "drag.dat" }'
        )

    @pydantic.model_validator(mode="after")
    def _one_source_of_forces(self) -> Self:
        if self.aero is None and self.cd is None:
            raise KeyProblem("aero", "missing; name a table file, or give constants cl and cd")
        if self.aero is not None and (self.cl is not None or self.cd is not None):
            raise KeyProblem("aero", "conflicts with cl and cd; keep the table or the constants")
        if self.aero is None and self.columns is not None:
            raise KeyProblem("columns", "goes with aero; name a table file, or remove it")
        if self.length is None and (self.cg_aft or self.cg_down):
            raise KeyProblem("length", "missing; a c.g. offset needs the length that Cm refers to")
        return self

    def build(self, alpha_commanded: bool, commands: Any = None) -> vehicle.Vehicle:
        """Build the vehicle model, and choose the sign of its lift if the file gives none.

        `alpha_commanded` says whether the guidance law commands the angle of attack. `commands` are
        the angles of attack (rad) that the law's own keys give, if any. The heating has no
        radiation yet, as that depends on the flight.
        """
        aero, schedule = self._aerodynamics()
        if schedule and self.alpha:
            warnings.warn(
                "vehicle.alpha takes the place of the table's trim schedule, but CL and CD stay "
                'those at trim; to fly the table\'s angles, set vehicle.alpha = "none"',
                stacklevel=2,
            )
        built = self.build_as(
            vehicle.Vehicle,
            length=array(self.length or 1),
            aero=aero,
            heating=self.heating.build(),
            rarefied=self.rarefied and self.rarefied.build_as(rarefied.Rarefied),
            alpha=self.alpha.build() if self.alpha else schedule,
            bank_limits=self.bank_limits and self.bank_limits.build(),
            lift_sign=array(1),
        )
        if not (built.trims_itself or built.alpha or alpha_commanded):
            self._refuse_if_alpha_is_needed(built.aero)
        if alpha_commanded and commands is None and built.alpha is None:
            # The angles to be flown are unknown, so use the table's, or else some typical ones.
            commands = getattr(built.aero, "alpha", np.radians([10, 30, 50]))
        sign = self.lift_sign or faults.upward_sign(built, commands) or 1
        return dataclasses.replace(built, lift_sign=array(sign))

    def _refuse_if_alpha_is_needed(self, aero: AbstractAerodynamics) -> None:
        """Raise if a model depends on the angle of attack. Called when nothing sets that angle."""
        if aero.varies_with_alpha:
            raise InputError(
                'vehicle.alpha: missing; there is no Cm to trim with, so give one, as "40 deg"'
            )
        if isinstance(aero, TabulatedAerodynamics) and aero.alpha[0] != 0:
            return  # The table holds one angle of attack, so that angle is flown.
        polynomials = {
            "heating.alpha_polynomial": getattr(self.heating, "alpha_polynomial", 0),
            "rarefied.cl": getattr(self.rarefied, "cl", 0),
            "rarefied.cd": getattr(self.rarefied, "cd", 0),
        }
        for name, terms in polynomials.items():
            if np.atleast_1d(terms)[1:].any():
                raise InputError(
                    f'vehicle.alpha: missing; vehicle.{name} needs it, so give one, as "40 deg"'
                )

    def files(self) -> list[TableFile]:
        """The files of aerodynamic coefficients."""
        listed = self.aero if isinstance(self.aero, list) else filter(None, [self.aero])
        names = self.aero.items() if isinstance(self.aero, dict) else [("", x) for x in listed]
        built_in = catalogue.aero_tables()
        return [
            TableFile.of(built_in.get(name) or name, "vehicle.aero", self.columns, key)
            for key, name in names
        ]

    def _aerodynamics(self) -> tuple[AbstractAerodynamics, trim.AlphaSchedule | None]:
        """The aerodynamic model, and the trim schedule if the table gives one angle per Mach."""
        if self.aero is None:
            return PolynomialAerodynamics(array(self.cl or 0), array(self.cd)), None
        try:
            fields = read_aerodynamics(*self.files())
        except InputError as error:
            raise InputError(f"vehicle.aero: {error}") from error
        angles = fields.pop("trim", None)
        schedule = None if angles is None else trim.AlphaSchedule(fields["mach"], angles)
        return TabulatedAerodynamics(**fields), schedule
