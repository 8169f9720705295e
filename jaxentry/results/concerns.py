"""Why a flight that ran to its end may still be a wrong or useless answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxentry.flight.evidence import MissCause
from jaxentry.flight.result import FlightRecord, limit_usage
from jaxentry.formatting.labels import labelled
from jaxentry.formatting.text import quantity_row
from jaxentry.guidance.npc.law import PredictorCorrector
from jaxentry.guidance.open_loop.laws import ConstantBank, ScheduledBank
from jaxentry.guidance.parts.lateral.predictive import PredictiveReversals
from jaxentry.results import fits, misses
from jaxentry.results.datasets import output_units, quantities
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.resolution import STEP_SLACK, longest_step
from jaxentry.sim.setup import Setup
from jaxentry.sim.subsystem import Concern
from jaxentry.subsystems.status import Status
from jaxentry.vehicle.faults import trim_faults

_FAST = 1.1  # Times the circular speed.
_SOUND = 300.0  # m/s, roughly
_STEEP = np.radians(5)

_AIM = '; if you chose deorbit.range yourself, try "auto", which puts the target well within reach'
_OFF_ORBIT = (
    "over 25% from the target's apoapsis; `jaxentry corridor` gives the angles that reach it"
)


def of_flight(flight: FlightRecord, scenario: Setup | None, units: str = "si") -> list[str]:
    """Without its scenario, only a flight's status and limits can be judged."""
    summary, found = flight.summary, []
    status = Status(int(summary.status))
    if status is not Status.FINISHED:
        why = status.advice if scenario is None else _why(status, scenario) + _advice(scenario)
        if status is Status.NOT_FINITE and _command_failed(flight):
            why = "the law's bank command became NaN or infinite; check the law"
        found.append(f"{status.label} {_time_and_state(flight, units)}: {why}")
    standoff = 0.0 if scenario is None else scenario.guidance.standoff
    found += [
        _exceeded(flight, name, float(fraction), units)
        for name, fraction in limit_usage(summary, flight.limits, standoff).items()
        if summary.violations[name]
    ]
    if scenario is None:
        return found
    columns = {name: values for name, (values, _) in quantities(summary).items()}
    found += [concern.of_flight for concern in _of_outputs(scenario, columns) if concern.where]
    if status is Status.FINISHED and _off_orbit(scenario, columns):
        reached = f"{float(summary.apoapsis_altitude) / 1e3:,.0f} km"
        found.append(f"the apoapsis of {reached} is {_OFF_ORBIT}")
    if status is Status.FINISHED and misses.is_far(scenario, columns):
        cause = MissCause(int(summary.miss_cause))
        found.append(misses.of_flight(scenario, columns, cause, units, _miss_advice(scenario)))
    mach = np.asarray(flight.history.mach)
    flown = of_scenario(scenario, (float(np.fmin.reduce(mach)), float(np.fmax.reduce(mach))))
    return found + fits.of_history(scenario, flight.history, units) + flown


def _command_failed(flight: FlightRecord) -> bool:
    """Whether the command failed first: from a state that was still finite."""
    history = flight.history
    return bool(np.any(~np.isfinite(history.bank_command) & np.isfinite(history.speed)))


def _time_and_state(flight: FlightRecord, system: str) -> str:
    time, altitude, speed = (
        " ".join(quantity_row("", name, getattr(flight.summary, name), si_units, system)).strip()
        for name, si_units in (("time", "s"), ("altitude", "m"), ("speed", "m/s"))
    )
    return f"after {time}, at {altitude} and {speed}"


def _exceeded(flight: FlightRecord, limit: str, fraction: float, system: str) -> str:
    known = output_units(flight.summary)
    si_units = known.get(f"peak_{limit}") or known[limit]
    level, labels = labelled(flight.limits.levels()[limit], si_units)
    reached, allowed = (
        " ".join(quantity_row("", limit, x * level, labels["units"], system)).strip()
        for x in (fraction, 1)
    )
    return f"the {limit} limit was exceeded by {fraction - 1:.1%}: {reached} against {allowed}"


def of_sweep(sweep: Mapping[str, Any], scenario: Setup) -> list[str]:
    """The same, counted over a sweep's columns."""
    status, found = np.asarray(sweep["status"]), []

    def count(hits: Any, what: str) -> None:
        number = int(np.sum(hits))
        if number:
            found.append(f"{number:,} of {status.size:,} samples {what}")

    for ending in list(Status)[1:]:
        count(status == ending.label, f'ended as "{ending.label}": {_why(ending, scenario)}')
    for name in (str(name) for name in sweep if str(name).startswith("exceeds_")):
        count(sweep[name], f"exceeded the {name.removeprefix('exceeds_')} limit")
    far = misses.is_far(scenario, sweep) & (status == Status.FINISHED.label)
    if far.any():
        for what, number in misses.of_sweep(scenario, sweep, far, _miss_advice(scenario)).items():
            count(number, what)
    for concern in _of_outputs(scenario, sweep):
        count(concern.where, concern.of_samples)
    count(_off_orbit(scenario, sweep) & (status == Status.FINISHED.label), f"ended {_OFF_ORBIT}")
    off_table = np.asarray(sweep["off_table"]) > 0
    count(off_table, "left a table's range, or a fit's; `jaxentry fly` says which")
    slowest = np.fmin(np.fmin.reduce(np.asarray(sweep["speed"]), None), scenario.entry.speed)
    return found + of_scenario(
        scenario, (float(slowest) / _SOUND, float(scenario.entry.speed) / _SOUND)
    )


def failure_warnings(status: Any, flights: str) -> list[str]:
    """A warning for each kind of failure among some statuses. `flights` says whose they are."""
    status = np.asarray(status)
    counts = {ending: int(np.sum(status == ending)) for ending in list(Status)[1:]}
    return [
        f'{count:,} of {status.size:,} {flights} ended as "{ending.label}": {ending.advice}'
        for ending, count in counts.items()
        if count
    ]


def of_scenario(scenario: Setup, mach: tuple[float, float]) -> list[str]:
    """What is amiss whichever way it flies, over a range of Mach numbers."""
    law = scenario.guidance
    alpha = law.alpha if isinstance(law, ConstantBank | ScheduledBank) else None
    steered = law.commands_alpha or (alpha is None and getattr(law, "alpha", None) is not None)
    found = [] if steered else trim_faults(scenario.vehicle, mach, alpha)
    longest = longest_step(scenario.planet, scenario.atmosphere, scenario.entry)
    if scenario.simulation.step > STEP_SLACK * longest:
        found.append(
            f"simulation.step of {scenario.simulation.step:g} s is too long for so steep an entry, "
            f"and its peaks may be wrong; keep it under {longest:.2g} s"
        )
    return found + fits.of_scenario(scenario)


def _of_outputs(scenario: Setup, columns: Mapping[str, Any]) -> list[Concern]:
    own = [concern for part in scenario.subsystems() for concern in part.concerns(columns)]
    return own + fits.of_heating(scenario.vehicle.heating, columns)


def _off_orbit(scenario: Setup, columns: Mapping[str, Any]) -> np.ndarray:
    if scenario.target_orbit is None or isinstance(scenario.guidance, ConstantBank | ScheduledBank):
        return np.array(False)
    wanted = np.asarray(scenario.target_orbit.apoapsis_altitude)
    return np.abs(np.asarray(columns["apoapsis_altitude"]) / wanted - 1) > 0.25


def _why(status: Status, scenario: Setup) -> str:
    if status is Status.NOT_FINITE and getattr(scenario, "deorbit", None) is not None:
        return f"the deorbit burn may not have reached the entry; otherwise, {status.advice}"
    return status.advice


def _miss_advice(scenario: Setup) -> str:
    is_placed = isinstance(scenario, Scenario) and scenario.deorbit and not scenario.origin.is_aimed
    return (_AIM if is_placed else "") + _advice(scenario)


def _advice(scenario: Setup) -> str:
    """The predictor-corrector of Putnam et al. was made for glides from orbit at Earth."""
    if not isinstance(scenario.guidance, PredictorCorrector):
        return ""
    planet, entry = scenario.planet, scenario.entry
    circular = np.sqrt(float(planet.mu) / (float(planet.radius) + float(entry.altitude)))
    if float(entry.speed) > _FAST * circular:
        return '; for an entry so far above orbital speed, use guidance.law = "fnpeg"'
    if not isinstance(scenario.guidance.lateral, PredictiveReversals):
        return '; guidance.corrector = "autodiff" suits more missions than the paper\'s gains'
    if abs(float(entry.flight_path_angle)) > _STEEP:
        return '; for so steep an entry, use guidance.law = "fnpeg"'
    return ""
