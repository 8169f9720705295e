"""The names of the signals that a scenario's laws log, which only a trace of them shows."""

import dataclasses
import re
from collections.abc import Mapping

import jax.numpy as jnp

from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.flight.pilot import Pilot
from jaxentry.flight.result import History, Summary
from jaxentry.inputs.declared import is_built_in
from jaxentry.inputs.errors import InputError
from jaxentry.sim import precision
from jaxentry.sim.plant import Plant
from jaxentry.sim.setup import Setup

# A sweep's dataset, and the objectives of `tune`, also use these names.
_RESERVED = re.compile(r"(exceeds|history)_.*|sample|flight|row|failed|tail_miss|objective")


def signal_names(scenario: Setup) -> tuple[str, ...]:
    laws = scenario.guidance, scenario.abort and scenario.abort.guidance
    if all(law is None or is_built_in(type(law)) for law in laws):
        return ()
    return machine.as_one_flight(_names, scenario.for_flight())


def require_free(names: tuple[str, ...], taken: Mapping[str, str]) -> None:
    """Raise if a signal has the name of an output or a column, or of one of those `taken`."""
    fields = {field.name for kind in (Summary, History) for field in dataclasses.fields(kind)}
    for name in names:
        if name in fields or name in taken or _RESERVED.fullmatch(name):
            raise InputError(f"signal {name!r}: a flight already has that name; choose another")


@program("the law")
def _names(scenario: Setup) -> tuple[str, ...]:
    return precision.traced(scenario, _traced_names)


def _traced_names(scenario: Setup, entry: precision.EntryState) -> tuple[str, ...]:
    pilot = Pilot.of(scenario, ())
    plant = Plant.of(scenario, pilot.onboard.target)
    now = plant.start(entry)
    commands = pilot.first_commands(plant.navigate(now, plant.conditions(now), jnp.int32(0)))
    logged = {}
    for signals in (command.signals for command in commands if command.signals is not None):
        if not isinstance(signals, Mapping):
            raise InputError('Command.signals: give names and numbers, as {"range_error": x}')
        logged |= signals
    for name, value in logged.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
            raise InputError(f"signal {name!r}: not a usable name; use letters, digits and _")
        if isinstance(value, str | None) or jnp.ndim(value):
            raise InputError(f"signal {name!r}: must be one number; log each element by itself")
    return tuple(logged)
