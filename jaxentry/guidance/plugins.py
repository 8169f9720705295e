"""Plug-ins: a user's Python files, which register laws when they are run."""

import re
import sys
import traceback
import types
import zlib
from pathlib import Path

from jaxentry.inputs.errors import InputError

# The path and the contents of each plug-in that has been run, by the name of its module.
sources: dict[str, tuple[Path, bytes]] = {}


def import_plugin(path: Path) -> None:
    """Run a file as a module.

    The source is read each time, because cached bytecode can miss an edit made just after it.
    """
    file = path.expanduser().absolute()
    try:
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"--plugin {path}: {error.strerror}; give a Python file's path") from None
    _run(path, file, source)


def ensure_run(file: Path, source: bytes) -> None:
    """Run a plug-in that another process has sent, unless this process has already run it."""
    if (file, source) not in sources.values():
        _run(file, file, source)


def _run(path: Path, file: Path, source: bytes) -> None:
    stem = re.sub(r"\W", "_", file.stem)
    module = types.ModuleType(f"jaxentry_plugin_{stem}_{zlib.crc32(bytes(file)):x}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # It may import the files beside it.
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:  # The user's file can raise anything.
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(file)]
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"--plugin {path}{lines[-1] if lines else ''}: {kind}{error}") from error
    sources[module.__name__] = file, source
