"""A flight's cycles: the plant, with the totals and the evidence that its summary needs.

`fly` and `Simulator` both go through `Run.step`, and differ only in who gives the orders.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight import coverage
from jaxentry.flight.evidence import Evidence
from jaxentry.flight.observe import Sample, observe, summarise
from jaxentry.flight.pilot import Order
from jaxentry.flight.result import History, Summary
from jaxentry.flight.signals import signal_names
from jaxentry.flight.tally import Tally
from jaxentry.numerics import safe
from jaxentry.numerics.types import Count
from jaxentry.sim.plant import End, Plant, PlantState
from jaxentry.sim.precision import EntryState
from jaxentry.sim.state import Conditions
from jaxentry.sim.status import Ending
from jaxentry.vehicle.heating import AbstractFittedHeating


class Progress(NamedTuple):
    """What is carried from one guidance cycle to the next, apart from the law's memory."""

    plant: PlantState
    tally: Tally
    evidence: Evidence | None


class Run(eqx.Module):
    plant: Plant

    def start(self, entry: EntryState) -> Progress:
        now = self.plant.start(entry)
        state = now.motion.state
        evidence = Evidence.start(self.plant.scenario, self.plant.truth, state)
        tally = Tally.empty(jnp.zeros_like(state.heat_load), signal_names(self.plant.scenario))
        return Progress(now, tally, evidence)

    def step(
        self, before: Progress, conditions: Conditions, order: Order, cycle: Count
    ) -> tuple[Progress, Sample]:
        """Fly one cycle from these `conditions`; return the progress and a sample of its start."""
        plant, scenario, motion = self.plant, self.plant.scenario, before.plant.motion
        facing = plant.facing(before.plant, order.goal)
        now = plant.placed(before.plant, facing)
        after, attitude = plant.advance(now, conditions, facing, order.goal, cycle)

        off_table = coverage.off_table(
            scenario,
            mach=conditions.flow.mach,
            alpha=jnp.where(attitude.commanded, attitude.alpha, conditions.flow.alpha),
            altitude=plant.truth.planet.altitude(motion.state.position),
            drag=conditions.drag,
            heat_rate=conditions.heat_rate,
        )
        rolled = safe.wrap(after.motion.slew.end.bank - facing.bank)
        tally = before.tally.after(order, rolled, off_table)
        heating = plant.truth.vehicle.heating
        if isinstance(heating, AbstractFittedHeating):
            heat = heating.extrapolated(conditions.flow) * scenario.simulation.guidance_period
            tally = tally._replace(extrapolated_heat_load=tally.extrapolated_heat_load + heat)
        evidence = before.evidence
        if evidence is not None:
            evidence = evidence.after(scenario, plant.truth, motion.state, conditions, order)

        tally, evidence = safe.select(
            motion.flying, (tally, evidence), (before.tally, before.evidence)
        )
        sample = Sample.of(plant.time(cycle), now.motion.state, attitude, tally)
        return Progress(after, tally, evidence), sample

    def finish(self, progress: Progress) -> End:
        end = self.plant.finish(progress.plant)
        stopped = (end.status == int(Ending.FINISHED)) | (end.status == int(Ending.ESCAPED))
        unplanned = stopped & ~progress.tally.planned
        return end._replace(status=jnp.where(unplanned, int(Ending.NO_PLAN), end.status))

    def summary(self, progress: Progress, end: End, last_row: History | None = None) -> Summary:
        """Pass the history's `last_row` if it is known, so that the two agree to the last bit."""
        if last_row is None:
            sample = Sample.of(end.time, end.state, end.attitude, progress.tally)
            last_row = observe(self.plant, sample)
        peaks = progress.plant.motion.peaks.peaks
        return summarise(self.plant, end, last_row, peaks, progress.tally, progress.evidence)
