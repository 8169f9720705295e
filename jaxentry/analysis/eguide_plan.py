"""`plan`: run EGuide's planner on its own, so that its plan can be inspected.

Equation numbers refer to Zimmerman, Dukeman and Hanson, "Automated Method to Compute Orbital
Reentry Trajectories with Heating Constraints".
"""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.flight.fly import briefing, with_array_leaves
from jaxentry.flight.result import History
from jaxentry.formatting.labels import labelled
from jaxentry.guidance.eguide.law import EGuide
from jaxentry.guidance.eguide.planner import SLOPE_TIME
from jaxentry.guidance.eguide.simulation import Point, Simulation, heading_error, signed_range
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.results.datasets import field_units, mission_attributes
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.mission import Limits, Target

if TYPE_CHECKING:
    import xarray as xr

OUTPUT_UNITS = {
    "heat_rate": "W/m^2",
    "switch_time": "s",
    "switch_mach": "1",
    "initial_bank": "rad",
    "bank_slope": "rad/s",
    "range_error": "m",
    "altitude_error": "m",
    "iterations": "1",
}


class Plan(eqx.Module):
    """EGuide's plan from the entry state, in SI and radians.

    The plan tracks the reference `heat_rate` until `switch_time` (both are zero for a suborbital
    entry). After that, its bank magnitude is |initial_bank + bank_slope·t| (Eq. 1 of Zimmerman et
    al.).

    `found` says whether the plan ends inside the target box, `guidance.box`. If not, this is the
    nearest plan. `range_error` (positive if short) and `altitude_error` are measured from the
    centre of the box. `trajectory` holds some of the fields of a flight's history; only the first
    `rows` rows belong to the plan.
    """

    found: Flag
    heat_rate: Scalar
    switch_time: Scalar
    switch_mach: Scalar
    initial_bank: Scalar
    bank_slope: Scalar
    range_error: Scalar
    altitude_error: Scalar
    iterations: Count
    trajectory: dict[str, Array]
    rows: Count
    target: Target | None
    limits: Limits

    @property
    def status(self) -> str:
        """Either "planned" or "no plan"; for one plan, outside `jit`."""
        return "planned" if self.found else "no plan"

    def to_xarray(self) -> "xr.Dataset":
        """The trajectory against time, in SI and degrees, with the plan's scalars as attributes."""
        import xarray as xr

        units, rows = field_units(History), int(self.rows)
        columns = {
            k: ("time", *labelled(np.asarray(v)[:rows], units[k]))
            for k, v in self.trajectory.items()
        }
        outputs = {
            f"plan_{k}": labelled(getattr(self, k), u)[0].item() for k, u in OUTPUT_UNITS.items()
        }
        attributes = mission_attributes(self.target, self.limits) | {"status": self.status}
        return xr.Dataset(columns, attrs=attributes | outputs)


@machine.on_the_host
def plan(scenario: Scenario) -> Plan:
    """Run EGuide's planner from a scenario's entry state, on the onboard models that guidance uses.

    It works under `jit`, `vmap`, `grad` and `jacfwd`. The bank parameters are differentiated by the
    implicit function theorem. The heat rate and the switch time change in discrete steps, so they
    are treated as constants.
    """
    if not isinstance(scenario.guidance, EGuide):
        raise TypeError('plan takes a scenario whose guidance.law is "eguide"')
    return _plan(with_array_leaves(scenario))


@program("the planner")
def _plan(scenario: Scenario) -> Plan:
    law, onboard, navigation = briefing(scenario)
    assert isinstance(law, EGuide) and law.glide is not None
    planner, memory = law.assembled_planner(), law.init(onboard, navigation)
    simulation = planner.simulation(onboard, law.glide)
    start = simulation.start(navigation.position, navigation.velocity, memory.side)
    solution = planner.solve(
        simulation, start, memory.unknowns, onboard.limits.heat_rate, start.flying
    )
    heat_rate, switch_time, shot, iterations = solution
    path = simulation.record(start, planner.law(simulation, heat_rate, switch_time, shot.unknowns))
    path = path._replace(bank=jnp.append(path.bank[1:], path.bank[-1]))
    trajectory = jax.vmap(lambda point: _observe(simulation, point))(path)
    return Plan(
        found=shot.worst <= 1,
        heat_rate=heat_rate,
        switch_time=switch_time,
        switch_mach=trajectory["mach"][jnp.round(switch_time / planner.step).astype(int)],
        initial_bank=shot.unknowns[0],
        bank_slope=shot.unknowns[1] / SLOPE_TIME,
        range_error=trajectory["range_to_target"][-1] - planner.box.range,
        altitude_error=trajectory["altitude"][-1] - planner.box.altitude,
        iterations=iterations,
        trajectory=trajectory,
        rows=jnp.sum(path.flying) + 1,
        target=scenario.target,
        limits=onboard.limits,
    )


def _observe(simulation: Simulation, point: Point) -> dict[str, Scalar]:
    model, altitude = simulation.glide.model, simulation.altitude(point)
    horizon = model.planet.horizon(point.position)
    lift, drag, flow = simulation.glide.near(altitude, point.velocity.norm()).forces()
    return {
        "time": point.time,
        "altitude": altitude,
        "latitude": horizon.latitude,
        "longitude": horizon.longitude,
        "speed": flow.speed,
        "flight_path_angle": horizon.flight_path_angle(point.velocity),
        "range_to_target": signed_range(point.position, point.velocity, simulation.cone),
        "heading_error": heading_error(point.position, point.velocity, simulation.cone),
        "bank": point.side * point.bank,
        "alpha": flow.alpha,
        "mach": flow.mach,
        "dynamic_pressure": flow.dynamic_pressure,
        "load": jnp.hypot(lift, drag) / STANDARD_GRAVITY,
        "heat_rate": model.heating.rate(flow),
    }
