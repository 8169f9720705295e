"""Whether a change has slowed anything: sweeps and cold starts beside those of an earlier commit.

Run from a git clone: python benchmarks/regression.py COMMIT [--only sweeps flights waits]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from laws import LAWS, samples_to_time
from tables import Table, digits
from waiting import JOBS

ROOT = Path(__file__).parents[1]
REPEATS = 5
CASES = LAWS | {"Apollo, with a navigation filter": ("msl", {"navigation.imu.grade": "tactical"})}

# This flies one request a line, so that the two versions can alternate.
SWEEPER = """
import json, os, sys
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jaxentry as je
for line in sys.stdin:
    name, keys, samples = json.loads(line)
    try:
        print(je.disperse(je.load(name, keys), samples).run_s / samples, flush=True)
    except je.InputError:  # The commit had no such law or scenario.
        print("nan", flush=True)
"""


def checked_out(commit, folder):
    """The folder from which that commit's package is imported."""
    (tree := folder / "earlier").mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=tree, check=True)
    return tree / "src" if (tree / "src").is_dir() else tree


def settings(source, cache):
    """The environment that imports `source`, without what this process's import has set."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA_"))}
    return kept | {"PYTHONPATH": str(source), "XDG_CACHE_HOME": str(cache)}


def sweeper(source, folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", SWEEPER]
    return subprocess.Popen(command, env=settings(source, folder), cwd=folder, **pipes)


def seconds(process, *request):
    print(json.dumps(request), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def row(name, new, old):
    return name, *("" if np.isnan(x) else digits(x) for x in (new, old, new / old))


def sweeps(earlier, folder):
    """Milliseconds a sample, on one core."""
    with sweeper(ROOT, folder) as today, sweeper(earlier, folder) as before:
        for law, case in CASES.items():
            samples = samples_to_time(seconds(today, *case, 64))
            runs = [[seconds(x, *case, samples) for x in (today, before)] for _ in range(REPEATS)]
            yield row(law, *(1e3 * np.min(runs, axis=0)))


def cold(source, arguments):
    """The seconds that a process takes with an empty cache; NaN if that commit cannot run it."""
    with tempfile.TemporaryDirectory() as cache:
        began, command = time.perf_counter(), [sys.executable, *arguments]
        done = subprocess.run(command, env=settings(source, cache), cwd=cache, capture_output=True)
        return np.nan if done.returncode else time.perf_counter() - began


def flights(earlier, _):
    """Seconds to each law's first flight, in a new process."""
    for law, case in CASES.items():
        script = f"import jaxentry as je; print(je.fly(je.load(*{case!r})).summary.time)"
        yield row(law, *(cold(source, ["-c", script]) for source in (ROOT, earlier)))


def waits(earlier, _):
    """Seconds for a whole process, with an empty cache."""
    for name, arguments in JOBS.items():
        yield row(name, *(cold(source, arguments) for source in (ROOT, earlier)))


def main():
    parts = {part.__name__: part for part in (sweeps, flights, waits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        earlier = checked_out(options.commit, Path(scratch))
        for part in map(parts.get, options.only):
            headings = part.__doc__.rstrip("."), "Today", f"At {options.commit}", "Ratio"
            print(Table(headings, list(part(earlier, Path(scratch)))), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
