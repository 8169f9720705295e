"""Whether a change has slowed any law: each sweep's time beside that at an earlier commit.

Run from a git clone: python benchmarks/regression.py COMMIT
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from laws import LAWS, samples_to_time
from tables import Table, digits

ROOT = Path(__file__).parents[1]
REPEATS = 5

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


def sweeper(source, folder):
    """A process that imports `source`, without the settings that this one's import has made."""
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA_"))}
    settings |= {"PYTHONPATH": str(source), "XDG_CACHE_HOME": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SWEEPER], env=settings, cwd=folder, **pipes)


def seconds(process, *request):
    print(json.dumps(request), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def compare(commit, folder):
    rows = []
    with sweeper(ROOT, folder) as today, sweeper(checked_out(commit, folder), folder) as earlier:
        for law, case in LAWS.items():
            samples = samples_to_time(seconds(today, *case, 64))
            runs = [[seconds(x, *case, samples) for x in (today, earlier)] for _ in range(REPEATS)]
            new, old = 1e3 * np.min(runs, axis=0)
            cells = ("" if np.isnan(x) else digits(x) for x in (new, old, new / old))
            rows.append((law, *cells))
    return Table(("Law", "Today, ms a sample", f"At {commit}", "Ratio"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    with tempfile.TemporaryDirectory() as scratch:
        print(compare(parser.parse_args().commit, Path(scratch)))
