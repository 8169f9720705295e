"""`export`: write a law's C, its header, its test vectors and a Makefile."""

import ctypes
import dataclasses
import io
import json
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jinja2
import numpy as np

from jaxentry._version import __version__
from jaxentry.codegen.law import FlatLaw, navigation_arrays
from jaxentry.codegen.structs import Struct, comment
from jaxentry.compiled import machine
from jaxentry.compiled.c import translate
from jaxentry.compiled.c.writer import Unsupported, Writer, tables_read_by
from jaxentry.compiled.notice import notice
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.inputs.files import replacing
from jaxentry.results.concerns import failure_warnings
from jaxentry.scenario import keys
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim import interface
from jaxentry.sim.interface import Command
from jaxentry.simulator import ONBOARD_TABLES, Simulator
from jaxentry.subsystems.status import Status

_FILES = "guidance.c", "guidance.h", "replay.c", "Makefile"
_VECTORS = "vectors.txt"
_MARK = "Written by jaxentry"  # In the first line of each file, so that no other is replaced.
_MAX_FLIGHTS = 1000


@dataclasses.dataclass(frozen=True)
class Export:
    """The result of `export`: its `folder`, and a ctypes class for each of the header's structs."""

    folder: Path
    Gains: type[ctypes.Structure]
    Memory: type[ctypes.Structure]
    Navigation: type[ctypes.Structure]
    Command: type[ctypes.Structure]

    def navigation(self, navigation: interface.Navigation) -> ctypes.Structure:
        """The struct for a navigated state, such as a `Simulator` gives."""
        values = np.concatenate([x.ravel() for x in navigation_arrays(navigation)])
        return self.Navigation.from_buffer_copy(values.tobytes())  # Every field is a double.

    def command(self, struct: Any) -> interface.Command:
        """The `Command` in a struct, such as a `Simulator` takes."""
        return _command({name: getattr(struct, name) for name, *_ in struct._fields_})


@machine.on_the_host
def export(
    scenario: Scenario, out: str | os.PathLike[str], *, flights: int = 3, seed: int = 0
) -> Export:
    """Write a scenario's entry guidance as C99, in the folder `out`.

    The folder gets `guidance.c`, `guidance.h`, and a Makefile whose `make test` replays the calls
    of some dispersed `flights`. The onboard models, the target and any abort law are constant data,
    and the main law's gains are a struct. The code works in float64.
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"export takes a Scenario from jaxentry.load, not {type(scenario).__name__}"
        )
    require_whole("flights", flights, 1, _MAX_FLIGHTS)
    folder = _checked_folder(out)
    simulation = dataclasses.replace(scenario.simulation, precision="float64")
    scenario = keys.with_values(scenario, {"simulation": simulation})
    with notice("Exporting"):
        law = FlatLaw(scenario)
        texts = _sources(scenario, law) | {_VECTORS: _vectors(scenario, law, flights, seed)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        with replacing(folder / name) as scratch:
            scratch.write_text(text, encoding="ascii")
    structs = law.gains, law.memory, law.navigation, law.command
    return Export(folder, *(struct.as_ctypes() for struct in structs))


def _checked_folder(out: str | os.PathLike[str]) -> Path:
    folder = Path(out).expanduser()
    if folder.is_file():
        raise InputError(f"{folder}: is a file; name a folder")
    for path in (folder / name for name in (*_FILES, _VECTORS)):
        if path.exists() and _MARK.encode() not in path.read_bytes().partition(b"\n")[0]:
            raise InputError(f"{path}: exists, and is not from an export; choose another folder")
    return folder


def _sources(scenario: Scenario, law: FlatLaw) -> dict[str, str]:
    tables: dict[str, str] = {}

    def body(function: Any, given: Sequence[Struct], made: Sequence[Struct]) -> str:
        c, structure = Writer(tables), jax.tree.structure([[0] * len(x.fields) for x in given])
        inputs, outputs = ([x for struct in own for x in struct.arrays()] for own in (given, made))
        try:
            translate.write(
                c, lambda *x: jax.tree.leaves(function(*structure.unflatten(x))), inputs, outputs
            )
        except Unsupported as problem:
            cause = f"there is no C for {problem}{problem.place}"
            raise InputError(f"the law cannot be exported: {cause}") from None
        return c.text()

    bodies = {
        "defaults": body(lambda: list(law.values.values()), [], [law.gains]),
        "init": body(law.init, [law.gains, law.navigation], [law.memory]),
        "step": body(law.step, [law.gains, law.memory, law.navigation], [law.command, law.memory]),
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or "", "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    contents = bodies | {
        "mark": f"{_MARK} {__version__}",
        "name": comment(type(scenario.guidance).__name__),
        "description": comment(json.loads(scenario.origin.text).get("description", "")).rstrip("."),
        "period": repr(float(scenario.simulation.guidance_period)),
        "law": law,
        "tables": tables_read_by(tables, *bodies.values()),
    }
    return {name: environment.get_template(f"{name}.jinja").render(contents) for name in _FILES}


def _command(fields: dict[str, Any]) -> Command:
    known = {name: x for name, x in fields.items() if name in Command._fields}
    command = Command(**known)
    return command if fields["commands_alpha"] else command._replace(alpha=None)


def _vectors(scenario: Scenario, law: FlatLaw, flights: int, seed: int) -> str:
    """A row for each call: its number in its flight, the navigation, and the command."""
    # The law's onboard data are constants, so no flight of the test may have others.
    spreads = {k: x for k, x in scenario.dispersions.items() if not k.startswith(ONBOARD_TABLES)}
    scenario = keys.with_values(scenario, {"dispersions": spreads})
    simulator, gains, rows = Simulator(scenario), list(law.values.values()), []
    init, step = jax.jit(law.init), jax.jit(law.step)
    names, statuses = [field.name for field in law.command.fields], []
    for sample in range(flights) if scenario.dispersions else [None]:
        state, call = simulator.reset(sample, seed), 0
        memory = init(gains, navigation_arrays(state.navigation))
        while state.guided and not state.done:
            navigation = navigation_arrays(state.navigation)
            command, memory = step(gains, memory, navigation)
            command = jax.device_get(command)
            rows.append(np.concatenate([np.ravel(x) for x in (call, *navigation, *command)]))
            state = simulator.step(state, _command(dict(zip(names, command, strict=True))))
            call += 1
        if state.done:
            statuses.append(simulator.summary(state).status)
        else:  # A parachute or an engine has taken over from the law.
            statuses.append(Status.FINISHED)
    for text in failure_warnings(statuses, "flights of the test vectors"):
        warnings.warn(text, stacklevel=4)
    if not rows:
        raise InputError("guidance: is never called in this scenario, so there is nothing to test")
    file = io.StringIO()
    np.savetxt(file, rows, "%.17g", header=f"{_MARK}. See replay.c.")
    return file.getvalue()
