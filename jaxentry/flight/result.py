"""What a flight records."""

import dataclasses
from typing import Any

import equinox as eqx
from jaxtyping import Array

from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.sim.mission import Limits, Target


def _in(units: str) -> Any:
    return eqx.field(metadata={"units": units})


class _WithExtras(eqx.Module):
    """A record whose `extras` can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        extras = dict(vars(self).get("extras", ()))
        if name in extras:
            return extras[name]
        raise AttributeError(f"this flight's {type(self).__name__.lower()} has no {name!r}")


class Summary(_WithExtras):
    """The final state and the totals of a flight, in SI units and radians, with loads in g.

    Besides the final state and the peaks, every flight has these outputs:

    - `status` is a `Status` value, and `miss_cause` is a `MissCause` value.
    - `miss` is the geodesic distance to the target, and `heading_error` is the heading minus the
      bearing to it. `downrange_miss` and `crossrange_miss` split the miss along and across the
      great circle from the entry point; long and right are positive. All four are NaN without a
      target.
    - `sink_rate` is the downward speed at the end, relative to the ground.
    - `reversals` counts the bank reversals, and `bank_travel` is the total angle rolled.
    - `evaluations` counts the law's predictions.
    - `unconverged` counts the guidance cycles in which the corrector ran out of evaluations,
      `saturated` those with the bank on a bound, and `limited` those in which a path limit held the
      bank back.
    - `off_table` counts the cycles that began outside the range of the aerodynamic or atmospheric
      table, or of a polynomial fit.
    - `violations` says, for each limit that the scenario sets, whether it was exceeded.

    Some scenarios add further outputs, which are also attributes:

    - `stop.exit_altitude` adds `apoapsis_altitude`, which is reached by a coast under J2. It adds
      the `osculating_apoapsis_altitude`, `periapsis_altitude` and `inclination` of the conic at the
      exit. It also adds `delta_v`, the sum of `delta_v_periapsis`, `delta_v_apoapsis` and
      `delta_v_plane`.
    - A parachute named "main" adds `main_opening_time`, and outputs named in the same way for
      `altitude`, `speed`, `mach`, `dynamic_pressure`, `latitude`, `longitude`, `range_to_target`
      and the peak `load`.
    - A separation named "shield" adds `shield_separation_time`, and the other outputs of a
      parachute except the load.
    - `[navigation.imu]` adds `navigation_error` and `navigation_speed_error`, the errors in
      position and velocity.
    - Radiative heating adds `peak_convective_heat_rate` and `peak_radiative_heat_rate`.
    - `[shield]` adds `peak_surface_temperature`, `peak_bondline_temperature` (K),
      `peak_bondline_time`, `recession`, `peak_recession_rate` and `shield_mass` (kg/m²). Each
      layer adds its own peak, such as `peak_structure_layer_temperature`.
    - A rigid body adds `peak_total_alpha`, and at the end of its rigid flight `final_alpha`,
      `final_rate`, `final_roll_rate`, `final_pitch_rate` and `final_yaw_rate`. `[thrusters]` adds
      `thruster_propellant` (kg).
    - `[engine]` adds `ignition_time` and the other outputs of a separation, as well as
      `ignition_flight_path_angle`, `ignition_heading` and `ignition_mass`. It also adds
      `burn_time`, the `propellant` used, `propellant_left`, `final_mass` (kg), `touchdown_speed`,
      `touchdown_horizontal_speed` and `divert_shortfall`, which is how far the landing law moved
      its aim for lack of propellant.
    """

    status: Count
    miss_cause: Count
    violations: dict[str, Flag]
    time: Scalar = _in("s")
    altitude: Scalar = _in("m")
    latitude: Scalar = _in("rad")
    longitude: Scalar = _in("rad")
    speed: Scalar = _in("m/s")
    flight_path_angle: Scalar = _in("rad")
    heading: Scalar = _in("rad")
    sink_rate: Scalar = _in("m/s")
    miss: Scalar = _in("m")
    downrange_miss: Scalar = _in("m")
    crossrange_miss: Scalar = _in("m")
    heading_error: Scalar = _in("rad")
    peak_load: Scalar = _in("g")
    peak_normal_load: Scalar = _in("g")
    peak_heat_rate: Scalar = _in("W/m^2")
    heat_load: Scalar = _in("J/m^2")
    peak_dynamic_pressure: Scalar = _in("Pa")
    bank_travel: Scalar = _in("rad")
    reversals: Count = _in("1")
    evaluations: Count = _in("1")
    unconverged: Count = _in("1")
    off_table: Count = _in("1")
    saturated: Count = _in("1")
    limited: Count = _in("1")
    extras: Named[Scalar] = eqx.field(default_factory=lambda: Named({}))
    extra_units: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())

    def with_figures(self, figures: dict[str, Array]) -> "Summary":
        """A copy of the summary, with the named outputs replaced by the given values."""
        extras = {name: figures.get(name, value) for name, value in self.extras}
        fields = {name: value for name, value in figures.items() if name not in extras}
        return dataclasses.replace(self, **fields, extras=Named(extras))


class History(_WithExtras):
    """The flight at the start of each guidance cycle and at its end; units as in `Summary`.

    Some scenarios add further columns, which are also attributes:

    - `[navigation.imu]` adds `navigation_error` and `navigation_speed_error`. For each of `east`,
      `north`, `up`, `east_speed`, `north_speed` and `up_speed`, it adds the navigated value minus
      the true one, such as `navigation_east_error`, and the filter's standard deviation, such as
      `navigation_east_deviation`. `navigation_nees` is the filter's normalised estimation error
      squared, with six degrees of freedom.
    - Radiative heating adds `convective_heat_rate` and `radiative_heat_rate`.
    - `[shield]` adds `surface_temperature`, `bondline_temperature`, `recession` and the outer
      layer's `remaining_thickness`. The temperatures through that remaining thickness are
      `quarter_depth_temperature`, `half_depth_temperature` and `three_quarter_depth_temperature`.
    - A rigid body adds `total_alpha`, `sideslip`, `roll_rate`, `pitch_rate`, `yaw_rate`,
      `roll_angle`, `pitch_angle` and `yaw_angle`, and with thrusters `thruster_propellant`.
    - `[engine]` adds the `throttle`, the `thrust_tilt` from the vertical, the `propellant` used
      (kg), the `height` above the landing site, `sink_rate` and `horizontal_speed`.
    """

    time: Array = _in("s")
    altitude: Array = _in("m")
    latitude: Array = _in("rad")
    longitude: Array = _in("rad")
    speed: Array = _in("m/s")
    flight_path_angle: Array = _in("rad")
    heading: Array = _in("rad")
    range_to_target: Array = _in("m")
    heading_error: Array = _in("rad")
    bank: Array = _in("rad")
    bank_rate: Array = _in("rad/s")
    bank_command: Array = _in("rad")
    alpha: Array = _in("rad")
    mach: Array = _in("1")
    density: Array = _in("kg/m^3")
    dynamic_pressure: Array = _in("Pa")
    lift_to_drag: Array = _in("1")
    drag: Array = _in("m/s^2")
    load: Array = _in("g")
    normal_load: Array = _in("g")
    heat_rate: Array = _in("W/m^2")
    heat_load: Array = _in("J/m^2")
    phase: Array = _in("1")
    evaluations: Array = _in("1")  # Cumulative.
    extras: Named[Array] = eqx.field(default_factory=lambda: Named({}))
    extra_units: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())


class FlightRecord(eqx.Module):
    """The arrays that a flight produces; `jaxentry.Flight` describes them."""

    summary: Summary
    history: History
    rows: Count
    target: Target | None
    limits: Limits


def limited_value(summary: Summary, limit: str, standoff: ScalarLike) -> Scalar:
    """The output that is compared with a limit. `standoff` is the guidance law's, in m."""
    if limit == "miss":
        return abs(summary.miss - standoff)
    peak = f"peak_{limit}"
    return getattr(summary, peak if hasattr(summary, peak) else limit)


def limit_usage(summary: Summary, limits: Limits, standoff: ScalarLike) -> dict[str, Scalar]:
    """Each limited output as a fraction of its limit. `standoff` is the guidance law's, in m."""
    levels = limits.levels()
    return {
        name: limited_value(summary, name, standoff) / levels[name] for name in summary.violations
    }
