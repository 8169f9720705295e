"""The schema of a whole scenario file, and the checks that involve several of its tables."""

import dataclasses
import datetime
import warnings
from typing import Annotated, Any, Self

import pydantic

from jaxentry.arrival.entry_source import ENTRY_SOURCES
from jaxentry.environment import epochs, extent
from jaxentry.environment import keys as environment
from jaxentry.environment.frames import body_of
from jaxentry.environment.orbit import TargetOrbit
from jaxentry.guidance.aerocapture.drag_modulation import DragModulation
from jaxentry.guidance.open_loop.laws import ConstantBank
from jaxentry.guidance.registry import GUIDANCE, LANDING
from jaxentry.inputs import declared
from jaxentry.inputs.schema import Delay, KeyProblem, Number, Section, default, validate
from jaxentry.scenario import keys
from jaxentry.scenario.derivation import believed, context_of
from jaxentry.scenario.design_settings import AlphaRules
from jaxentry.scenario.overview import Origin
from jaxentry.scenario.scenario import Models, Scenario
from jaxentry.scenario.sections import design, heating, mission, other_planets, profiles
from jaxentry.scenario.sections.deorbit import Deorbit
from jaxentry.scenario.sections.entry_state import ENTRY_STATE, EntryState
from jaxentry.scenario.sections.profiles import WIND_PROFILE_KEY
from jaxentry.scenario.sections.vehicle import AlphaSchedule, Vehicle
from jaxentry.sim import mission as flown
from jaxentry.sim.resolution import longest_step
from jaxentry.sim.setup import Abort
from jaxentry.subsystems.attitude.body import RigidBody
from jaxentry.subsystems.attitude.failures import NO_THRUSTERS, OWN_TRIM
from jaxentry.subsystems.attitude.keys import Attitude, Thrusters
from jaxentry.subsystems.attitude.readers import read_damping
from jaxentry.subsystems.engine.keys import Engine
from jaxentry.subsystems.navigation.keys import Navigation
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS
from jaxentry.subsystems.parachutes.keys import Parachutes
from jaxentry.subsystems.separations.keys import Separations
from jaxentry.subsystems.shield.keys import Shield
from jaxentry.subsystems.shield.limits import SHIELD_LIMITS, LimitsWithShield
from jaxentry.vehicle.heating import with_radiation


class AbortTable(Section):
    time: Delay
    """The time after entry at which the abort law takes over from the main guidance law."""
    guidance: Annotated[Any, GUIDANCE]
    """The guidance law that is flown after the abort, and its settings."""


class Onboard(Section):
    vehicle: Vehicle
    """The vehicle that guidance believes in; it takes any key of `[vehicle]`, and starts as that
    table without its scales and its offsets of lift and drag."""


class Covariance(Section):
    keys: list[str]
    """The dotted scenario keys that get correlated normal dispersions, in the matrix's order."""
    units: list[str]
    """The unit in which the matrix measures each key, or "1" for a pure number."""
    matrix: list[list[Number]]
    """The covariance matrix, as a list of rows with one row and one column for each key."""


class _OnPlanet(Section):
    planet: Annotated[Any, environment.PLANET] = default("wgs84")
    """The planet's shape, gravity and rotation."""


def planet_radius(table: dict[str, Any]) -> float:
    """The equatorial radius, m, of the planet in a scenario table that is not yet validated."""
    given = {key: value for key, value in table.items() if key == "planet"}
    return float(validate(_OnPlanet, given).planet.build().radius)


class _Stopped(Section):
    stop: mission.Stop
    """The conditions that end the flight."""


def ground_altitude(table: dict[str, Any]) -> float | None:
    """The ground's altitude, m, in a table that is not yet validated; None if it gives none."""
    if "stop" not in table:
        return None
    stop = validate(_Stopped, {"stop": other_planets.with_defaults(table)["stop"]}).stop
    is_site = stop.altitude is not None and (stop.altitude <= 0 or "engine" in table)
    return stop.altitude if is_site and ("engine" in table or stop.ground is None) else stop.ground


class _Orbit(_OnPlanet):
    """The tables that are needed to compute `[entry]` from `[deorbit]`."""

    deorbit: Deorbit
    """The orbit and deorbit burn from which the entry state is computed."""
    target: mission.Target
    """The point that the orbit is placed to pass over."""


class _Published(_OnPlanet):
    """The tables that are needed to compute `[entry]` from `[entry_state]`."""

    entry_state: Annotated[EntryState, ENTRY_STATE]
    """The entry state in the form that a mission publishes."""


def _epoch(value: object) -> float:
    """Convert a date and time in UTC to seconds of Terrestrial Time (TT) after J2000."""
    try:
        date = datetime.datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError('expected a date and time in UTC, as "2022-12-11T17:20:13"') from None
    date = date.replace(tzinfo=None) - (date.utcoffset() or datetime.timedelta())
    return epochs.terrestrial([date.isoformat()], "UTC").item()


class ScenarioFile(Section):
    base: None = None  # Always None here, as `layers.resolve` has already merged it in.
    """A built-in scenario or another file to start from; this file overrides it key by key."""
    description: str = ""
    """Free text that says what the scenario is."""
    epoch: Annotated[float, pydantic.PlainValidator(_epoch)] | None = None
    """The date and time of entry in UTC, which is used only to date a saved ephemeris."""
    planet: Annotated[Any, environment.PLANET] = default("wgs84")
    """The planet's shape, gravity and rotation."""
    atmosphere: Annotated[Any, environment.ATMOSPHERE] = default("us76")
    """The model of density and the speed of sound, and any wind."""
    vehicle: Vehicle
    """The vehicle's mass, aerodynamics, heating and attitude limits."""
    attitude: Attitude | None = None
    """The model of the vehicle's rotation; without it, the bank follows its command."""
    thrusters: Thrusters | None = None
    """The thrusters that fly a rigid body's bank; without them, it flies free."""
    onboard: Onboard | None = None
    """The ways in which guidance's models differ from the true ones."""
    deorbit: Deorbit | None = None
    """A circular orbit and a deorbit burn, from which the entry state is computed."""
    entry_state: Annotated[EntryState, ENTRY_STATE] | None = None
    """The entry state as a mission publishes it: inertial, geocentric, Cartesian or in an
    ephemeris."""
    entry: mission.Entry
    """The initial state, relative to the planet; its keys override any that `[deorbit]` or
    `[entry_state]` gives."""
    target: mission.Target | None = None
    """The point that guidance steers to, and from which the miss distance is measured."""
    target_orbit: mission.TargetOrbit | None = None
    """The orbit that an aerocapture aims for."""
    parachutes: Parachutes | None = None
    """The parachutes, each in a table with a name of your choice; they open in the order
    written."""
    separations: Separations | None = None
    """The parts that are dropped in flight, each in a table with a name of your choice."""
    shield: Shield | None = None
    """The heat shield, whose temperatures are then computed along the flight."""
    engine: Engine | None = None
    """The engine for a powered descent."""
    guidance: Annotated[Any, GUIDANCE] = default("constant-bank")
    """The entry guidance law and its settings."""
    landing: Annotated[Any, LANDING] | None = None
    """The guidance law for the powered descent, and its settings; it needs an `[engine]`."""
    abort: AbortTable | None = None
    """A switch to another guidance law at a given time."""
    stop: mission.Stop
    """The conditions that end the flight, which finishes at the first that it meets."""
    limits: mission.Limits = default({})
    """The limits on heating, loads and the final state; exceeding one is reported, but does not end
    the flight."""
    navigation: Navigation | None = None
    """The navigation sensors and errors; without them, guidance knows the true state."""
    simulation: mission.Simulation = default({})
    """The time steps, the solver and the floating-point precision."""
    aoa: design.AlphaRules = default({})
    """The constraints on the angle of attack in design studies."""
    optimize: design.Optimization = default({})
    """The trajectory optimisation problem that `optimize` solves."""
    covariance: Covariance | None = None
    """Correlated normal dispersions of several keys, given as a covariance matrix."""
    dispersions: dict[str, Any] = default({})
    """The distribution of each key that varies from flight to flight in a Monte Carlo sweep."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _derived_entry(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Fill in the keys missing from `[entry]` from `[deorbit]` or `[entry_state]`."""
        table = other_planets.with_defaults(table)
        sources = [name for name in ENTRY_SOURCES if name in table]
        if not sources or not isinstance(table.get("entry", {}), dict):
            return table
        if len(sources) > 1:
            raise KeyProblem("entry_state", "conflicts with deorbit; keep one of them")
        kind = _Orbit if "deorbit" in table else _Published
        given = validate(kind, {name: table[name] for name in kind.model_fields if name in table})
        if kind is _Orbit:
            derived = given.deorbit.tables(given.planet.build(), given.target)
        else:
            derived = given.entry_state.tables(given.planet.build())
        if "covariance" in derived and "covariance" in table:
            warnings.warn(
                "entry_state.file: its covariance is not used, as the scenario has its own "
                "[covariance]; remove that, or add entry_state.covariance = false",
                stacklevel=2,
            )
        return derived | table | {"entry": derived["entry"] | table.get("entry", {})}

    @pydantic.model_validator(mode="after")
    def _flyable(self) -> Self:
        entry, stop = self.entry, self.stop
        needs_target = self.guidance.declared_by.needs_target
        if self.abort and self.abort.guidance.declared_by.needs_target and self.target is None:
            raise KeyProblem("target", "missing; the abort law needs its latitude and longitude")
        if needs_target and self.target is None:
            raise KeyProblem("target", "missing; this law needs its latitude and longitude")
        ends = stop.speed, stop.altitude, stop.mach, stop.dynamic_pressure, self.parachutes
        if needs_target and all(end is None for end in ends):
            raise KeyProblem("stop.speed", "missing; this law steers to a stop speed or altitude")
        if stop.speed and entry.speed <= stop.speed and (needs_target or not stop.time):
            raise KeyProblem(
                "stop.speed", "is not below entry.speed; lower it, or raise entry.speed"
            )
        if stop.altitude and entry.altitude <= stop.altitude and entry.flight_path_angle <= 0:
            raise KeyProblem(
                "stop.altitude", "is not below entry.altitude; lower it, or raise entry.altitude"
            )
        if entry.bank_rate and self.vehicle.bank_limits is None and not self._is_rigid:
            raise KeyProblem(
                "entry.bank_rate", "needs vehicle.bank_limits, or the bank jumps to its command"
            )
        if self.limits.miss and self.target is None:
            raise KeyProblem("target", "missing; limits.miss needs its latitude and longitude")
        for name in SHIELD_LIMITS:
            if getattr(self.limits, name) and self.shield is None:
                raise KeyProblem("shield", f"missing; limits.{name} needs one")
        self._check_ends()
        self._check_events()
        self._check_engine()
        self._check_attitude()
        self.simulation.span(stop)
        dispersed = (key for key in self.dispersions if key not in SENSOR_KEYS)
        if self.navigation is None and any(key.startswith("navigation.") for key in dispersed):
            self.navigation = Navigation()
        if self.atmosphere.wind is None and WIND_PROFILE_KEY in self.dispersions:
            self.atmosphere.wind = environment.Wind.model_validate({"altitude": ["0 m"]})
        return self

    def _check_ends(self) -> None:
        stop, orbit = self.stop, self.target_orbit
        ground = min(stop.altitude or 0, 0) if stop.ground is None else stop.ground
        if self.entry.altitude < ground:
            raise KeyProblem("entry.altitude", "is below the ground; raise it, or set stop.ground")
        if orbit and stop.exit_altitude is None:
            raise KeyProblem("stop.exit_altitude", "missing; [target_orbit] needs it")
        if orbit and stop.exit_altitude and orbit.apoapsis_altitude <= stop.exit_altitude:
            raise KeyProblem("target_orbit.apoapsis_altitude", "must be above stop.exit_altitude")

    def _check_events(self) -> None:
        parachutes, separations = list(self.parachutes or ()), list(self.separations or ())
        triggers = {f"parachutes.{name}": x.deploy.build() for name, x in parachutes}
        triggers |= {f"separations.{name}": x.when.build() for name, x in separations}
        triggers |= {"engine": self.engine.ignite.build()} if self.engine else {}
        for key, trigger in triggers.items():
            if trigger.uses("range_to_target") and self.target is None:
                raise KeyProblem("target", f"missing; {key} is triggered by the range to it")
            if trigger.uses("delay") and not parachutes:
                problem = "`delay` counts from a parachute's opening; use `time`, or `wait`"
                raise KeyProblem("engine.ignite" if key == "engine" else f"{key}.when", problem)
        unpredictable = [
            name
            for name, x in parachutes[1:]
            if x.deploy.build().uses("time") or x.deploy.build().uses("range_to_target")
        ]
        if unpredictable and self.target and self.atmosphere.wind and self.atmosphere.wind.forecast:
            warnings.warn(
                f"parachutes.{unpredictable[0]}.deploy: guidance cannot predict where a time or a "
                "range will open it, so it may misjudge the forecast drift; "
                "use an altitude or a delay",
                stacklevel=2,
            )
        dropped = sum(x.mass_drop for _, x in parachutes)
        if dropped >= self.vehicle.mass:
            raise KeyProblem("parachutes", "they drop the vehicle's whole mass; lower a mass_drop")
        if dropped + sum(x.mass for _, x in separations) >= self.vehicle.mass:
            raise KeyProblem("separations", "they drop the vehicle's whole mass; lower a mass")

    def _check_engine(self) -> None:
        engine = self.engine
        if engine is None:
            if self.landing is not None:
                raise KeyProblem("engine", 'missing; [landing] needs one, or set landing = "none"')
            return
        if self.stop.exit_altitude is not None:
            raise KeyProblem("engine", "is only for landing; remove it, or stop.exit_altitude")
        dropped = sum(x.mass_drop for _, x in self.parachutes or ()) + engine.mass_drop
        dropped += sum(x.mass for _, x in self.separations or ())
        left = self.vehicle.mass - dropped
        if left <= engine.propellant:
            raise KeyProblem(
                "engine.propellant",
                f"is part of vehicle.mass, of which only {max(left, 0):g} kg is never dropped; "
                "lower it, or raise vehicle.mass",
            )
        self.landing = self.landing or LANDING.parse({})

    @property
    def _is_rigid(self) -> bool:
        return self.attitude is not None and self.attitude.model == "rigid-body"

    def _check_attitude(self) -> None:
        if self.thrusters is not None and self.attitude is None:
            raise KeyProblem("attitude", 'missing; [thrusters] needs model = "rigid-body"')
        if self.attitude is None or not self._is_rigid:
            self.attitude = self.thrusters = None
            return
        if self.vehicle.length is None:
            raise KeyProblem("vehicle.length", "missing; a rigid body's moments refer to it")
        if self.vehicle.alpha is not None:
            problem = "a rigid body finds its own trim; remove it, and give a table with Cm"
            raise KeyProblem("vehicle.alpha", problem)
        for law in filter(None, (self.guidance, self.abort and self.abort.guidance)):
            if law.declared_by.commands_alpha or getattr(law, "alpha", None) is not None:
                raise KeyProblem("attitude.model", OWN_TRIM)
            if self.thrusters is None and law.declared_by not in (ConstantBank, DragModulation):
                raise KeyProblem("thrusters", NO_THRUSTERS)
        if self.attitude.stability is not None:  # Its moment is zero at zero angle.
            for vehicle in (self.vehicle, (self.onboard or self).vehicle):
                vehicle.alpha = AlphaSchedule.model_validate({"mach": [0], "angle": ["0 deg"]})
        if self.thrusters is not None and self.thrusters.propellant >= self.vehicle.mass:
            raise KeyProblem("thrusters.propellant", "is part of vehicle.mass; lower it")

    def _rigid_body(self, truth: Models) -> RigidBody | None:
        if self.attitude is None:
            return None
        tables = {k: x for file in self.vehicle.files() for k, x in read_damping(file).items()}
        return self.attitude.build(truth.vehicle, tables)

    def with_radiation(self, scenario: Scenario, speed: float) -> Scenario:
        """The scenario with the radiative heating that a flight of up to `speed` (m/s) needs."""
        planet = other_planets.radiating_planet(self.planet.model, float(scenario.planet.radius))
        vehicles = {"vehicle": self.vehicle, "onboard.vehicle": (self.onboard or self).vehicle}
        laws = {}
        for place, table in vehicles.items():
            key = f"{place}.heating"
            fit = heating.radiation(table.heating, planet, speed)
            laws[key] = with_radiation(keys.node(scenario, key), fit)
        return keys.with_values(scenario, laws)

    def build(self) -> Scenario:
        """Build the scenario without its dispersions, which need it in order to be checked."""
        law = self.guidance
        alpha = getattr(law, "alpha", None)
        commands_alpha = law.declared_by.commands_alpha or alpha is not None
        angles = alpha if isinstance(alpha, float | list) else None
        planet, atmosphere = self.planet.build(), self.atmosphere.build()
        body = body_of(float(planet.radius))
        # Entries at other planets can reach higher Mach numbers, so guidance's tables go further.
        top_mach = atmosphere.top_mach if extent.is_earth(planet) else 2 * atmosphere.top_mach
        stop = self.stop.build_as(flown.Stop)
        atmosphere = dataclasses.replace(
            atmosphere, stretch=extent.stretch(atmosphere), top_mach=top_mach
        )
        atmosphere = profiles.with_nodes(atmosphere, self.dispersions, float(stop.ground_altitude))
        truth = Models(
            planet,
            atmosphere,
            self.vehicle.build(commands_alpha, angles),
            self.parachutes and self.parachutes.build(),
            self.engine and self.engine.build(),
            self.engine and self.separations and self.separations.build(),
        )
        onboard = believed(truth)
        if self.onboard is not None:
            vehicle = self.onboard.vehicle.build(commands_alpha, angles)
            onboard = dataclasses.replace(onboard, vehicle=vehicle)
        context = context_of(
            self.entry.build_as(flown.Entry),
            stop,
            self.limits.build_as(LimitsWithShield),
            onboard,
            self.target_orbit and self.target_orbit.build_as(TargetOrbit),
        )
        return Scenario(
            planet=truth.planet,
            atmosphere=truth.atmosphere,
            vehicle=truth.vehicle,
            entry=context.entry,
            deorbit=self.deorbit and self.target and self.deorbit.build(planet, self.target),
            entry_state=self.entry_state and self.entry_state.build(planet),
            target=self.target and self.target.build_as(flown.Target),
            guidance=declared.build(law, context),
            abort=self.abort
            and self.abort.build_as(Abort, guidance=declared.build(self.abort.guidance, context)),
            stop=stop,
            parachutes=truth.parachutes,
            separations=self.separations and self.separations.build(),
            shield=self.shield and self.shield.build(body and body.lower()),
            engine=truth.engine,
            attitude=self._rigid_body(truth),
            thrusters=self.thrusters and self.thrusters.build(),
            landing=self.landing and declared.build(self.landing, context),
            target_orbit=context.target_orbit,
            limits=context.limits,
            navigation=self.navigation and self.navigation.build(),
            onboard=onboard,
            simulation=self.simulation.build(
                self.stop, longest_step(truth.planet, truth.atmosphere, context.entry)
            ),
            dispersions={},
            correlation=None,
            origin=Origin(),
            aoa=self.aoa.build_as(AlphaRules),
            optimize=self.optimize.build(),
        )
