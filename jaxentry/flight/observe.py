"""Turn recorded states into the quantities that users read."""

import dataclasses
import math

import jax
import jax.numpy as jnp

from jaxentry.environment.geodesy import geodesic
from jaxentry.flight import outputs
from jaxentry.flight.cycle import Progress, Sample, Simulator
from jaxentry.flight.evidence import Evidence, MissCause
from jaxentry.flight.miss import Offset, Track, split_miss
from jaxentry.flight.result import History, Summary, limited_value
from jaxentry.numerics import safe
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Count
from jaxentry.sim.peaks import Peaks
from jaxentry.sim.sensors import navigated
from jaxentry.sim.state import State


def observe(simulator: Simulator, sample: Sample) -> History:
    """One row of the history."""
    conditions = simulator.truth.conditions(sample.state, sample.attitude)
    seen = simulator.describe(sample.time, sample.state, sample.attitude, conditions)
    distance = heading_error = jnp.full_like(sample.time, jnp.nan)
    if (target := simulator.scenario.target) is not None:
        distance, bearing = geodesic(
            simulator.truth.planet,
            (seen.latitude, seen.longitude),
            (target.latitude, target.longitude),
        )
        heading_error = safe.wrap(seen.heading - bearing)
    columns = {name: getattr(conditions, name) for name in outputs.HEATING_PARTS}
    columns |= sample.columns or {}
    units = outputs.extra_history_units(simulator.scenario)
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
    simulator: Simulator, end: History, status: Count, progress: Progress, state: State
) -> Summary:
    """The summary of a flight, from the last row of its history and its running totals."""
    tally, peaks = progress.tally, progress.motion.peaks.peaks.including(Peaks.of(end))
    scenario, up = simulator.scenario, simulator.truth.planet.horizon(state.position).up
    miss, cause = _explained_miss(simulator, end, state, progress.evidence)
    summary = Summary(
        status=status,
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
            outputs.extra_outputs(scenario, simulator.truth, state, tally, peaks, progress.slow)
        ),
        extra_units=tuple(outputs.extra_units(scenario).items()),
        violations={},
    )
    levels, standoff = scenario.all_limits().levels(), scenario.guidance.standoff
    passed = {name: limited_value(summary, name, standoff) > x for name, x in levels.items()}
    return dataclasses.replace(summary, violations=passed)


def _explained_miss(
    simulator: Simulator, end: History, state: State, evidence: Evidence | None
) -> tuple[Offset, Count]:
    """The downrange and crossrange miss, and its `MissCause`."""
    scenario, truth, unknown = simulator.scenario, simulator.truth, jnp.int32(MissCause.UNKNOWN)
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
