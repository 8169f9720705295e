"""Turn recorded states into the quantities that users read."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.geodesy import geodesic
from jaxentry.flight import outputs
from jaxentry.flight.evidence import Evidence, MissCause
from jaxentry.flight.miss import Offset, Track, split_miss
from jaxentry.flight.result import History, Summary, limited_value
from jaxentry.flight.tally import Tally
from jaxentry.numerics import safe
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Count, Scalar
from jaxentry.sim.motion import Slow
from jaxentry.sim.peaks import Peaks
from jaxentry.sim.plant import End, Plant
from jaxentry.sim.sensors import navigated
from jaxentry.sim.state import Attitude, State
from jaxentry.sim.subsystem import AbstractSubsystem


class Sample(NamedTuple):
    """The values that are recorded at one instant, from which a row of the history is computed."""

    time: Scalar
    state: State
    attitude: Attitude
    bank_command: Scalar
    phase: Count
    evaluations: Count
    signals: dict[str, Scalar]
    columns: dict[str, Scalar] | None = None  # Added by subsystems, if a history is kept.

    @staticmethod
    def of(time: Scalar, state: State, attitude: Attitude, tally: Tally) -> "Sample":
        return Sample(
            time, state, attitude, tally.bank, tally.phase, tally.evaluations, tally.signals
        )

    def with_columns(self, plant: Plant, slow: Slow) -> "Sample":
        views = plant.truth.views(self.state, AbstractSubsystem, slow)
        columns = {name: x for part, view in views for name, x in part.history(view).items()}
        return self._replace(columns=columns)


def observe(plant: Plant, sample: Sample) -> History:
    """One row of the history."""
    conditions = plant.truth.conditions(sample.state, sample.attitude)
    seen = plant.describe(sample.time, sample.state, sample.attitude, conditions)
    distance = heading_error = jnp.full_like(sample.time, jnp.nan)
    target = plant.scenario.target
    if target is not None:
        distance, bearing = geodesic(
            plant.truth.planet,
            (seen.latitude, seen.longitude),
            (target.latitude, target.longitude),
        )
        heading_error = safe.wrap(seen.heading - bearing)
    columns = {name: getattr(conditions, name) for name in outputs.HEATING_PARTS}
    columns |= {} if conditions.pose is None else conditions.pose.angles
    columns |= sample.signals | (sample.columns or {})
    units = outputs.extra_history_units(plant.scenario)
    units = {name: unit for name, unit in units.items() if name in columns}
    return History(
        time=sample.time,
        altitude=seen.altitude,
        latitude=seen.latitude,
        longitude=seen.longitude,
        speed=seen.speed,
        flight_path_angle=seen.flight_path_angle,
        heading=seen.heading % math.tau,
        range_to_target=distance,
        heading_error=heading_error,
        bank=seen.bank,
        bank_rate=seen.bank_rate,
        bank_command=sample.bank_command,
        alpha=seen.alpha,
        mach=conditions.flow.mach,
        density=conditions.flow.density,
        dynamic_pressure=conditions.flow.dynamic_pressure,
        lift_to_drag=safe.divide(conditions.lift, conditions.drag),
        drag=conditions.drag,
        load=conditions.load,
        normal_load=conditions.normal_load,
        heat_rate=conditions.heat_rate,
        heat_load=sample.state.heat_load,
        phase=sample.phase,
        evaluations=sample.evaluations,
        extras=Named({name: columns[name] for name in units}),
        extra_units=tuple(units.items()),
    )


def summarise(
    plant: Plant, ending: End, end: History, peaks: Peaks, tally: Tally, evidence: Evidence | None
) -> Summary:
    """The summary of a flight, from the last row of its history and its running totals."""
    scenario, state = plant.scenario, ending.state
    peaks = peaks.including(Peaks.of(end))
    up = plant.truth.planet.horizon(state.position).up
    miss, cause = _explained_miss(plant, end, state, evidence)
    summary = Summary(
        status=ending.status,
        miss_cause=cause,
        time=end.time,
        altitude=end.altitude,
        latitude=end.latitude,
        longitude=end.longitude,
        speed=end.speed,
        flight_path_angle=end.flight_path_angle,
        heading=end.heading,
        sink_rate=-state.velocity.dot(up),
        miss=end.range_to_target,
        downrange_miss=miss.downrange,
        crossrange_miss=miss.crossrange,
        heading_error=end.heading_error,
        peak_load=peaks.load,
        peak_normal_load=peaks.normal_load,
        peak_heat_rate=peaks.heat_rate,
        heat_load=end.heat_load,
        peak_dynamic_pressure=peaks.dynamic_pressure,
        bank_travel=tally.bank_travel,
        reversals=tally.reversals,
        evaluations=tally.evaluations,
        unconverged=tally.unconverged,
        off_table=tally.off_table,
        saturated=tally.saturated,
        limited=tally.limited,
        extras=Named(
            outputs.extra_outputs(scenario, plant.truth, state, tally, peaks, ending.slow)
        ),
        extra_units=tuple(outputs.extra_units(scenario).items()),
        violations={},
    )
    levels, standoff = scenario.all_limits().levels(), scenario.guidance.standoff
    passed = {name: limited_value(summary, name, standoff) > x for name, x in levels.items()}
    return dataclasses.replace(summary, violations=passed)


def _explained_miss(
    plant: Plant, end: History, state: State, evidence: Evidence | None
) -> tuple[Offset, Count]:
    """The downrange and crossrange miss, and its `MissCause`."""
    scenario, truth, unknown = plant.scenario, plant.truth, jnp.int32(MissCause.UNKNOWN)
    if scenario.target is None:
        return Offset(end.range_to_target, end.range_to_target), unknown
    track = Track.arriving(truth.planet, scenario.entry, state.position)
    bearing = end.heading - end.heading_error
    miss = split_miss(truth.planet, track, state.position, end.range_to_target, bearing)
    if evidence is None:
        return miss, unknown
    beyond_standoff = 1 - safe.divide(scenario.guidance.standoff, end.range_to_target)
    error = Offset._make(beyond_standoff * x for x in miss)
    believed = navigated(truth, scenario.navigation, end.time, state).position
    return miss, evidence.cause(*jax.lax.stop_gradient((track, error, state.position, believed)))
