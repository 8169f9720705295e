"""Fly a scenario from entry to its stop."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, PyTree

from jaxentry.compiled import machine
from jaxentry.compiled.internals import is_tracing
from jaxentry.compiled.program import program
from jaxentry.flight.observe import Sample, observe
from jaxentry.flight.pilot import Pilot
from jaxentry.flight.result import FlightRecord, Summary
from jaxentry.flight.run import Progress, Run
from jaxentry.flight.signals import signal_names
from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Count, Flag
from jaxentry.sim import precision
from jaxentry.sim.interface import AbstractGuidance, Navigation, Onboard
from jaxentry.sim.plant import Plant
from jaxentry.sim.setup import AnySetup, Setup
from jaxentry.sim.subsystem import AbstractRider


def simulate(scenario: Setup) -> FlightRecord:
    """Fly a scenario, and return the arrays from which `jaxentry.fly` makes its `Flight`."""
    # Under a JAX transformation the caller may never use the history. The summary is then computed
    # independently of it, so that the compiler can remove the history.
    return machine.as_one_flight(_fly, as_flown(scenario), not is_tracing())


def fly_summary(scenario: Setup) -> Summary:
    """Fly a scenario for its summary alone, so that no history is traced or differentiated."""
    return machine.as_one_flight(_fly_summary, as_flown(scenario))


def summary_in_thread(scenario: Setup) -> Summary:
    """`fly_summary` for a thread of a GPU's kernel. It has no reverse-mode derivative."""
    return precision.traced(as_flown(scenario), functools.partial(_summary, ends_early=True))


def as_flown(scenario: AnySetup, varying: Iterable[str] = ()) -> AnySetup:
    """The scenario, reduced to what a flight reads and with its numbers as arrays.

    Scenarios that differ only in other fields then share one compiled program. `varying` names the
    keys that will be given other values before the flight.
    """
    return with_array_leaves(scenario.for_flight(varying))


def with_array_leaves(scenario: AnySetup) -> AnySetup:
    """Turn Python numbers into arrays, so that a new value does not cause a recompilation.

    Integers in a guidance law are left as they are, because the law may use them as counts.
    """

    def converted(tree: PyTree, kinds: tuple[type, ...]) -> PyTree:
        leaves, structure = jax.tree.flatten(tree)
        if not any(type(x) in kinds for x in leaves):  # The usual case; skip the slow rebuild.
            return tree
        return structure.unflatten(np.asarray(x, float) if type(x) in kinds else x for x in leaves)

    laws = converted(scenario.laws(), (float, np.float64))
    whole = converted(scenario, (int, float, np.float64))
    if whole is scenario:
        return scenario
    return eqx.tree_at(lambda s: s.laws(), whole, laws)


def for_accelerator(scenario: Setup, varying: Iterable[str] = ()) -> Setup:
    """The scenario, with its loops set up for a batch on an accelerator (see `numerics.loops`).

    `varying` names the keys whose values differ within the batch. A part's loop count is fixed in
    advance only if none of those keys belongs to that part.
    """

    def counted(place: jax.tree_util.KeyPath, part: PyTree) -> PyTree:
        name = jax.tree_util.keystr(place)[1:]
        fixed = is_counted(part) and not any(name in key for key in varying)
        return part.counted() if fixed else part

    def is_counted(part: object) -> bool:
        return isinstance(part, loops.Countable)

    scenario = jax.tree.map_with_path(counted, scenario, is_leaf=is_counted)
    simulation = dataclasses.replace(scenario.simulation, for_accelerator=True)
    return dataclasses.replace(scenario, simulation=simulation)


def with_fixed_switches(scenario: AnySetup) -> AnySetup:
    """The scenario, with derivatives that are the exact slopes of one flight."""
    simulation = dataclasses.replace(scenario.simulation, moving_switches=False)
    return dataclasses.replace(scenario, simulation=simulation)


def prepare_flight(scenario: Setup) -> None:
    """Compile, without flying it, the program for scenarios with the structure of this one."""
    with machine.suited_to(flights=1):
        _fly.compile(as_flown(scenario), True)


@program("the flight")
def _fly(scenario: Setup, keeps_history: bool) -> FlightRecord:
    return precision.traced(scenario, functools.partial(_record, keeps_history=keeps_history))


@program("the flight")
def _fly_summary(scenario: Setup) -> Summary:
    return precision.traced(scenario, _summary)


def briefing(scenario: Setup) -> tuple[AbstractGuidance, Onboard, Navigation]:
    """The prepared law, its onboard models and the navigation at entry, for use without flying."""
    loop = _ClosedLoop.of(precision.rounded(scenario), precision.entry_state(scenario))
    return loop.pilot.law, loop.pilot.onboard, loop.first_navigation()


def _summary(scenario: Setup, entry: precision.EntryState, ends_early: bool = False) -> Summary:
    loop = _ClosedLoop.of(scenario, entry)
    progress = loop.until_the_end() if ends_early else loop.scan(keeps_samples=False)[0]
    return loop.run.summary(progress, loop.run.finish(progress))


def _record(scenario: Setup, entry: precision.EntryState, keeps_history: bool) -> FlightRecord:
    loop = _ClosedLoop.of(scenario, entry)
    plant = loop.run.plant
    progress, samples = loop.scan(keeps_samples=True)
    end = loop.run.finish(progress)
    last = Sample.of(end.time, end.state, end.attitude, progress.tally)
    last = last.with_columns(plant, progress.plant.slow)

    def padded(column: Array, final: Array) -> Array:
        flown = jnp.arange(len(column) + 1) < progress.tally.cycles
        column = jnp.concatenate([column, final[None]])
        return jnp.where(flown.reshape(-1, *(1,) * final.ndim), column, final)

    history = jax.vmap(lambda sample: observe(plant, sample))(jax.tree.map(padded, samples, last))
    last_row = jax.tree.map(lambda x: x[-1], history) if keeps_history else None
    return FlightRecord(
        summary=loop.run.summary(progress, end, last_row),
        history=history,
        rows=progress.tally.cycles + 1,
        target=scenario.target,
        limits=scenario.all_limits(),
    )


class _ClosedLoop(NamedTuple):
    """A run, the pilot that gives its orders, and its progress at entry."""

    run: Run
    pilot: Pilot
    start: Progress

    @staticmethod
    def of(scenario: Setup, entry: precision.EntryState) -> "_ClosedLoop":
        pilot = Pilot.of(scenario, signal_names(scenario))
        run = Run(Plant.of(scenario, pilot.onboard.target))
        return _ClosedLoop(run, pilot, run.start(entry))

    def first_navigation(self) -> Navigation:
        plant, now = self.run.plant, self.start.plant
        return plant.navigate(now, plant.conditions(now), jnp.int32(0))

    def cycle(
        self, before: Progress, memory: PyTree, number: Count
    ) -> tuple[Progress, PyTree, Sample]:
        """Ask the law, and step."""
        plant, motion = self.run.plant, before.plant.motion
        conditions = plant.conditions(before.plant)
        navigation = plant.navigate(before.plant, conditions, number)
        stopped = plant.truth.stops_guidance(motion.state)
        order, remembered = self.pilot.step_unless(stopped, memory, navigation)
        after, sample = self.run.step(before, conditions, order, number)
        return after, safe.select(motion.flying, remembered, memory), sample

    def until_the_end(self) -> Progress:
        """The final progress, from a loop that spends nothing on the cycles after the flight."""
        cycles = self.run.plant.scenario.simulation.cycles

        def goes_on(carry: tuple[Progress, PyTree, Count]) -> Flag:
            progress, _, number = carry
            return progress.plant.motion.flying & (number < cycles)

        def cycle(carry: tuple[Progress, PyTree, Count]) -> tuple[Progress, PyTree, Count]:
            progress, memory, _ = self.cycle(*carry)
            return progress, memory, carry[2] + 1

        start = self.start, self.pilot.init(self.first_navigation()), jnp.int32(0)
        return jax.lax.while_loop(goes_on, cycle, start)[0]

    def scan(self, keeps_samples: bool) -> tuple[Progress, Sample | None]:
        """Run all the guidance cycles, and return the final progress and a sample of each cycle.

        The loop is a scan because a scan, unlike a while loop, can be differentiated in both
        forward and reverse mode. Cycles after the end of the flight are skipped. Checkpointing
        stores only the start of each cycle for the reverse pass.
        """
        plant, simulation = self.run.plant, self.run.plant.scenario.simulation
        start = self.start, self.pilot.init(self.first_navigation())
        skipped = None  # What a cycle after the end records, which is later overwritten.
        if keeps_samples:
            motion = self.start.plant.motion
            skipped = Sample.of(
                plant.time(jnp.int32(0)), motion.state, motion.slew.end, self.start.tally
            )
            skipped = skipped.with_columns(plant, self.start.plant.slow)

        @loops.checkpoint
        def cycle(packed: PyTree, number: Count) -> tuple[PyTree, Sample | None]:
            @loops.checkpoint
            def active(packed: PyTree) -> tuple[PyTree, Sample | None]:
                before, memory = unpack(packed)
                after, memory, sample = self.cycle(before, memory, number)
                kept = sample.with_columns(plant, before.plant.slow) if keeps_samples else None
                return pack((after, memory)), kept

            progress, _ = unpack(packed)
            flying = unvmap_any(progress.plant.motion.flying)
            return jax.lax.cond(flying, active, lambda packed: (packed, skipped), packed)

        numbers = jnp.arange(simulation.cycles, dtype=jnp.int32)
        is_large = any(rider.needs_one_kernel for rider in plant.truth.having(AbstractRider))
        with loops.shaped(simulation.for_accelerator):
            pack, unpack = loops.packing(start)
            loop = functools.partial(jax.lax.scan, cycle, pack(start), numbers)
            # A loop that also records a history would take minutes to compile as one kernel.
            end, samples = loops.as_one_kernel(loop) if is_large and not keeps_samples else loop()
        progress, _ = unpack(end)
        return progress, samples
