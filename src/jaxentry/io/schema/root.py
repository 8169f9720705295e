"""A whole scenario file."""

import operator
from typing import Annotated, Any, Self

import equinox as eqx
import numpy as np
import pydantic

from jaxentry.flight import mission as flown
from jaxentry.flight.design_settings import AlphaRules
from jaxentry.flight.scenario import Abort, Models, Origin, Scenario
from jaxentry.flight.sensors import NavigationError
from jaxentry.io.errors import InputError
from jaxentry.io.schema import design, environment, mission
from jaxentry.io.schema.base import Delay, KeyProblem, Number, Section, default
from jaxentry.io.schema.choice import Choice
from jaxentry.io.schema.deorbit import Deorbit
from jaxentry.io.schema.drag import DragProfile
from jaxentry.io.schema.eguide import EGuide
from jaxentry.io.schema.entry_state import ENTRY_STATE, EntryState
from jaxentry.io.schema.fnpeg import Clutch, Fnpeg, Spin
from jaxentry.io.schema.guidance import ConstantBank, Context, Law, ScheduledBank
from jaxentry.io.schema.npc import Npc
from jaxentry.io.schema.vehicle import Vehicle

GUIDANCE = Choice(
    "law",
    {
        "constant-bank": ConstantBank,
        "scheduled-bank": ScheduledBank,
        "npc": Npc,
        "eguide": EGuide,
        "drag-profile": DragProfile,
        "fnpeg": Fnpeg,
        "spin": Spin,
        "smart-spin": Spin,
        "clutch": Clutch,
    },
)


# The departures that a vehicle cannot know before it flies.
_OFFSETS = tuple(
    f"vehicle.{name}" for name in ("cg_aft", "cg_down", "cm_offset", "cl_offset", "cd_offset")
)
_SCALES = ("vehicle.cl_scale", "vehicle.cd_scale", "atmosphere.density_scale")
UNKNOWN_ONBOARD = (*_OFFSETS, *_SCALES, "atmosphere.wind")


ENTRY_SOURCES = ("deorbit", "entry_state")


class AbortTable(Section):
    time: Delay
    guidance: Annotated[Law, GUIDANCE]


class Covariance(Section):
    keys: list[str]
    units: list[str]
    matrix: list[list[Number]]


class _Orbit(Section):
    planet: Annotated[Any, environment.PLANET] = default("wgs84")
    deorbit: Deorbit
    target: mission.Target


class _Published(Section):
    planet: Annotated[Any, environment.PLANET] = default("wgs84")
    entry_state: Annotated[EntryState, ENTRY_STATE]


class ScenarioFile(Section):
    base: None = None  # Merged in before validation.
    description: str = ""
    planet: Annotated[Any, environment.PLANET] = default("wgs84")
    atmosphere: Annotated[Any, environment.ATMOSPHERE] = default("us76")
    vehicle: Vehicle
    deorbit: Deorbit | None = None
    entry_state: Annotated[EntryState, ENTRY_STATE] | None = None
    entry: mission.Entry
    target: mission.Target | None = None
    guidance: Annotated[Law, GUIDANCE] = default("constant-bank")
    abort: AbortTable | None = None
    stop: mission.Stop
    limits: mission.Limits = default({})
    navigation: mission.Navigation | None = None
    simulation: mission.Simulation = default({})
    aoa: design.AlphaRules = default({})
    optimize: design.Optimization = default({})
    covariance: Covariance | None = None
    dispersions: dict[str, Any] = default({})

    @pydantic.model_validator(mode="before")
    @classmethod
    def _derived_entry(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Any keys under [entry] take the place of those that [deorbit] or [entry_state] gives."""
        sources = [name for name in ENTRY_SOURCES if name in table]
        if not sources or not isinstance(table.get("entry", {}), dict):
            return table
        if len(sources) > 1:
            raise KeyProblem("entry_state", "conflicts with deorbit; keep one of them")
        kind = _Orbit if "deorbit" in table else _Published
        given = validate(kind, {name: table[name] for name in kind.model_fields if name in table})
        if kind is _Orbit:
            entry = given.deorbit.entry(given.planet, given.target)
        else:
            entry = given.entry_state.entry(given.planet.build())
        return table | {"entry": entry | table.get("entry", {})}

    @pydantic.model_validator(mode="after")
    def _flyable(self) -> Self:
        entry, stop = self.entry, self.stop
        if self.abort and self.abort.guidance.needs_target and self.target is None:
            raise KeyProblem("target", "missing; the abort law needs its latitude and longitude")
        if self.guidance.needs_target and self.target is None:
            raise KeyProblem("target", "missing; this law needs its latitude and longitude")
        if self.guidance.needs_target and stop.speed is None and stop.altitude is None:
            raise KeyProblem("stop.speed", "missing; this law steers to a stop speed or altitude")
        if (
            stop.speed
            and entry.speed <= stop.speed
            and (self.guidance.needs_target or not stop.time)
        ):
            raise KeyProblem("stop.speed", "is not below entry.speed; lower it, or raise that")
        if stop.altitude and entry.altitude <= stop.altitude and entry.flight_path_angle <= 0:
            raise KeyProblem(
                "stop.altitude", "is not below entry.altitude; lower it, or raise that"
            )
        self.simulation.span(stop)
        if self.navigation is None and any(
            key.startswith("navigation.") for key in self.dispersions
        ):
            self.navigation = mission.Navigation()
        return self

    def build(self) -> Scenario:
        """The scenario without its dispersions, which are checked against it."""
        truth = Models(
            self.planet.build(),
            self.atmosphere.build(),
            self.vehicle.build(self.guidance.commands_alpha),
        )
        context = Context(self.entry, self.stop, self.limits, self.vehicle)
        return Scenario(
            planet=truth.planet,
            atmosphere=truth.atmosphere,
            vehicle=truth.vehicle,
            entry=self.entry.build_as(flown.Entry),
            target=self.target and self.target.build_as(flown.Target),
            guidance=self.guidance.build(context),
            abort=self.abort
            and self.abort.build_as(Abort, guidance=self.abort.guidance.build(context)),
            stop=self.stop.build_as(flown.Stop),
            limits=self.limits.build_as(flown.Limits),
            navigation=self.navigation and self.navigation.build_as(NavigationError),
            onboard=_nominal(truth),
            simulation=self.simulation.build(self.stop),
            dispersions={},
            correlation=None,
            origin=Origin(),
            aoa=self.aoa.build_as(AlphaRules),
            optimize=self.optimize.build(),
        )


def _nominal(truth: Models) -> Models:
    models = eqx.tree_at(operator.attrgetter(*_OFFSETS), truth, replace_fn=np.zeros_like)
    models = eqx.tree_at(operator.attrgetter(*_SCALES), models, replace_fn=np.ones_like)
    return eqx.tree_at(lambda m: m.atmosphere.wind, models, None, is_leaf=lambda x: x is None)


def validate(schema: type[Section], table: Any, prefix: str = "") -> Any:
    """The table as a section; the first problem with it becomes a one-line `InputError`."""
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as failure:
        error = failure.errors()[0]
        if isinstance(inner := error.get("ctx", {}).get("error"), InputError):
            raise inner from None
        path = prefix + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, KeyProblem):
            path += f".{cause.key}"
        problem = {
            "missing": "missing; add it",
            "list_type": "expected a list; write the values in [brackets]",
            "string_type": "expected text; write it in quotes",
        }.get(error["type"], str(cause or error["msg"].replace("Input should", "should")))
        raise InputError(f"{path.lstrip('.')}: {problem}") from None
