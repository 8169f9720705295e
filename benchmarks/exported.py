"""Each law as C: that it builds and passes its vectors, its size and speed, and how it flies.

Run: python benchmarks/exported.py [laws] [in_the_loop]. It needs gcc, clang and make.
"""

import ctypes
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from laws import LAWS
from tables import Table, digits, main
from tuning import network_problem, tracking_problem

import jaxentry as je

STRICT = "-std=c99 -pedantic -Wall -Werror"
SANITIZED = "-O0 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"


def make(folder, compiler="gcc", flags="-O2", target="test"):
    command = ["make", "-sB", target, f"CC={compiler}", f"CFLAGS={STRICT} {flags}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{compiler} {flags}: {done.stdout}{done.stderr[:2000]}")
    return done.stdout


def scenarios():
    for law, case in LAWS.items():
        yield law.partition(", with")[0], je.load(*case)
    yield "A user's tracking law", tracking_problem()[0]
    yield "A neural network", network_problem()[0]


def measured(scenario):
    """The longest call in µs, the code and its tables in bytes, and the stack in bytes."""
    with tempfile.TemporaryDirectory() as name:
        folder = je.export(scenario, name).folder
        make(folder, "clang")
        make(folder, flags=SANITIZED)
        make(folder, flags="-O2 -fstack-usage")
        replay = {"cwd": folder, "input": (folder / "vectors.txt").read_text(), "text": True}
        runs = [subprocess.check_output(["./replay"], **replay) for _ in range(3)]
        longest = min(int(re.search(r"took (\d+)", run)[1]) for run in runs)
        size = subprocess.check_output(["size", "guidance.o"], cwd=folder, text=True).split()[9]
        stacks = re.findall(r"\t(\d+)\t", (folder / "guidance.su").read_text())
    return longest, int(size), max(map(int, stacks))


def laws():
    rows = [(law, *(digits(x / 1e3, 2) for x in measured(own))) for law, own in scenarios()]
    return Table(("Law", "Longest call, ms", "Code and tables, kB", "Stack, kB"), rows)


def flown(exported, library, simulator, sample):
    gains, memory, command = exported.Gains(), exported.Memory(), exported.Command()
    library.guidance_default_gains(ctypes.byref(gains))
    state = simulator.reset(sample)
    library.guidance_init(
        *map(ctypes.byref, (gains, exported.navigation(state.navigation), memory))
    )
    while not state.done:
        navigation = exported.navigation(state.navigation)
        library.guidance_step(*map(ctypes.byref, (gains, navigation, memory, command)))
        state = simulator.step(state, exported.command(command))
    return simulator.summary(state)


def distances(scenario, folder, count):
    """How far each flight of the exported law ends from ours, m."""
    exported = je.export(scenario, folder, flights=1)
    make(folder, target="libguidance.so")
    library, simulator = ctypes.CDLL(Path(folder, "libguidance.so")), je.Simulator(scenario)
    ends = [flown(exported, library, simulator, sample) for sample in range(count)]
    sweep = je.disperse(scenario, count)
    names = "downrange_miss", "crossrange_miss"
    return np.hypot(
        *(np.array([getattr(x, name) for x in ends]) - sweep[name].values for name in names)
    )


def in_the_loop():
    with tempfile.TemporaryDirectory() as folder:
        apart = distances(je.load("hl20-ascending"), folder, 100)
    figures = (f"{x:.1g}" for x in np.percentile(apart, [50, 100]))
    return Table(("Flights", "Median distance from ours, m", "Max"), [("100", *figures)])


if __name__ == "__main__":
    main(laws, in_the_loop)
