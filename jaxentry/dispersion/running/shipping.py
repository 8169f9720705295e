"""Send a job to a cluster worker, in a form that ensures that it runs the client's code.

A user's law or model is traced on the client, and the traced program is sent with `jax.export`. A
program that calls back into Python cannot be exported. In that case the worker imports the user's
code, and checks by a digest that it has the same version as the client.
"""

import dataclasses
import pickle
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxentry.compiled import edits
from jaxentry.compiled.program import Program, array_type, foreign_code, joined, split
from jaxentry.dispersion.running.batch import Kept, Programs, programs_for
from jaxentry.dispersion.running.job import Draws, Job
from jaxentry.dispersion.sampling import Values
from jaxentry.guidance import plugins
from jaxentry.sim.setup import Setup


class CannotShip(Exception):
    """The user's code cannot be sent to a worker. The message says why."""


def pack(job: Job, kept: Kept, platforms: set[str]) -> bytes:
    """The bytes to `unpack` on a worker. The `platforms` are named as by `jax.export`."""
    if not foreign_code(job.scenario):
        return _pickled(_by_import(job))
    try:
        return _pickled(_as_traced(job, kept, platforms))
    except (ValueError, TypeError, NotImplementedError, CannotShip) as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        cause = "it calls back into Python" if "callback" in cause else cause
        untraceable = f"its traced program cannot be sent ({cause}), and "
    try:
        return _pickled(_by_import(job)._replace(reason=untraceable))
    except CannotShip as error:
        raise CannotShip(f"{untraceable}{error}") from None


def unpack(packed: bytes) -> tuple[Setup | Programs, Draws]:
    """The scenario or its programs, and the draws, from which a worker makes its `Batch`."""
    return pickle.loads(packed).unpack()


class _ByImport(NamedTuple):
    """A pickled job, whose classes the worker must import."""

    job: bytes
    plugins: list[tuple[Path, bytes]]
    digest: str
    # Why the traced program could not be sent, worded as the start of an error message.
    reason: str = ""

    def unpack(self) -> tuple[Setup, Draws]:
        try:
            for file, source in self.plugins:
                plugins.ensure_run(file, source)
            scenario, draws = pickle.loads(self.job)
        except Exception as error:  # Importing runs the user's code, which may raise anything.
            raise CannotShip(f"{self.reason}a worker cannot import the code ({error})") from None
        if _digest(scenario) != self.digest:
            raise CannotShip(f"{self.reason}a worker has another version of the code")
        return scenario, draws


def _by_import(job: Job) -> _ByImport:
    pickled = _pickled(_on_host((job.flown, job.draws)))
    used = [plugin for name, plugin in plugins.sources.items() if name.encode() in pickled]
    return _ByImport(pickled, used, _digest(job.flown))


def _digest(scenario: Setup) -> str:
    """The digest of the user's code before any tracing, which is how a worker will find it."""
    return edits.version(foreign_code(scenario)).first_digest


@dataclasses.dataclass(frozen=True, eq=False)
class _Exported:
    """An exported function of a scenario's arrays and the varying values, for any batch size."""

    serialised: bytes
    # The function's result with zeros for leaves, which stands in for its tree structure. The tree
    # structure of an Equinox module does not survive pickling, but the module itself does.
    skeleton: Any
    rest: Any  # The parts of the result that are not arrays.


class _AsTraced(NamedTuple):
    """A job as exported programs, which a worker can run without the user's code."""

    arrays: list[jax.Array]
    summaries: _Exported
    histories: _Exported | None
    cycles: int
    draws: Draws

    def unpack(self) -> tuple[Programs, Draws]:
        shared = self.arrays, self.summaries, self.histories
        return Programs(shared, _SUMMARIES, _HISTORIES, self.cycles), self.draws


def _as_traced(job: Job, kept: Kept, platforms: set[str]) -> _AsTraced:
    example = job.values_at(np.zeros(1, np.uint32))
    programs = programs_for(job.flown, example, accelerator=platforms != {"cpu"})
    arrays, static = split(_on_host(programs.shared))

    def exported(program: Program) -> _Exported:
        results = []

        def flat(arrays: list[Any], values: Values, lanes: Any) -> list[Any]:
            outputs, rest = split(program.function(joined(arrays, static), values, lanes.size))
            results.append(rest)
            return outputs

        (lanes,) = jax.export.symbolic_shape("lanes")
        shapes = (
            [jax.ShapeDtypeStruct(*array_type(x)) for x in arrays],
            {
                key: jax.ShapeDtypeStruct((lanes, *x.shape[1:]), array_type(x)[1])
                for key, x in example.items()
            },
            jax.ShapeDtypeStruct((lanes,), bool),
        )
        # Always export for both CPU and CUDA, as workers of either kind may join later.
        export = jax.export.export(jax.jit(flat), platforms=sorted({"cpu", "cuda", *platforms}))
        with edits.tracing(foreign_code(programs.shared)):
            serialised = bytes(export(*shapes).serialize())
        structure, rest = results[0]
        return _Exported(serialised, structure.unflatten([0] * len(rest)), rest)

    histories = exported(programs.histories) if kept.histories else None
    draws = _on_host(job.draws)
    return _AsTraced(arrays, exported(programs.summaries), histories, programs.cycles, draws)


def _call(exported: _Exported, arrays: list[Any], values: Values, lanes: int) -> Any:
    try:
        program = jax.export.deserialize(bytearray(exported.serialised))
    except (ValueError, NotImplementedError, jax.errors.JaxRuntimeError) as error:
        raise CannotShip(f"a worker's JAX cannot read its traced program ({error})") from None
    outputs = program.call(arrays, values, np.zeros(lanes, bool))
    return joined(outputs, (jax.tree.structure(exported.skeleton), exported.rest))


def _summaries(shared: Any, values: Values, lanes: int) -> Any:
    arrays, summaries, _ = shared
    return _call(summaries, arrays, values, lanes)


def _histories(shared: Any, values: Values, lanes: int) -> Any:
    arrays, _, histories = shared
    return _call(histories, arrays, values, lanes)


_SUMMARIES = Program(_summaries, "a batch of flights", "batch")
_HISTORIES = Program(_histories, "a batch of histories", "batch")


def _on_host(tree: Any) -> Any:
    arrays, rest = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.device_get(arrays), rest)


def _pickled(value: Any) -> bytes:
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise CannotShip(f"no worker could import the code ({error})") from None
