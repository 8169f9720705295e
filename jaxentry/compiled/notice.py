"""Show a status line for work that takes more than a moment.

The line appears in a terminal or a notebook, and is erased when the work ends. Nothing is written
if standard error is a pipe or a file.
"""

import contextlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

DELAY = 2.0  # Seconds before the line first appears.
_REFRESH = 0.5  # Seconds between updates.

_tasks: list[list[str]] = []
_lock = threading.RLock()
_showing: list[tuple[threading.Thread, threading.Event]] = []


@contextlib.contextmanager
def notice(what: str, total: int | None = None) -> Iterator[Callable[[Any], None]]:
    """Show `what` while the block runs. Yields a function to call with the count done so far."""
    task = [what]

    def advance(done: Any) -> None:
        task[0] = f"{what}: {done:,} of {total:,}" if total else f"{what}: {done}"

    with _lock:
        _tasks.append(task)
        screen = None if _showing else _screen()
        if screen:
            ended = threading.Event()
            thread = threading.Thread(target=_show, args=(screen, ended), daemon=True)
            _showing.append((thread, ended))
            thread.start()
    try:
        yield advance
    finally:
        with _lock:
            _tasks[:] = [other for other in _tasks if other is not task]
            if _showing and not _tasks:
                thread, ended = _showing.pop()
                ended.set()
                thread.join()


def _show(screen: Callable[[str], None], ended: threading.Event) -> None:
    began = time.monotonic()
    if ended.wait(DELAY):
        return
    while True:
        doing = "; ".join(dict.fromkeys(task[0] for task in _tasks[:]))
        screen(f"{doing} ({time.monotonic() - began:.0f} s)")
        if ended.wait(_REFRESH):
            return screen("")


def _screen() -> Callable[[str], None] | None:
    if os.environ.get("JAXENTRY_QUIET"):
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if getattr(shell, "kernel", None) is not None:
        return _cell()
    return _terminal if sys.stderr is not None and sys.stderr.isatty() else None


def _terminal(line: str) -> None:
    width = shutil.get_terminal_size().columns - 1
    print(f"\r{line[:width]:{width}}\r", end="", file=sys.stderr, flush=True)


def _cell() -> Callable[[str], None]:
    from IPython.display import DisplayHandle  # pyright: ignore[reportMissingImports]

    handle, shown = DisplayHandle(), []

    def show(line: str) -> None:
        (handle.update if shown else handle.display)({"text/plain": line}, raw=True)
        shown.append(True)

    return show
