"""How long a user waits for a whole process: with an empty cache, and then again.

Run: python benchmarks/waiting.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import Table, digits, main

HL20 = ["hl20-ascending", "--set=guidance.corrector=autodiff"]
FIRST_STEP = f"""
import os, sys
sys.path.append({str(Path(__file__).parent)!r})
import jaxentry as je, tuning
je.tune(*tuning.schedule_problem(), gradient="{{gradient}}", progress=lambda *_: os._exit(0))
"""
JOBS = {
    "`fly` the HL-20": ["-m", "jaxentry", "fly", *HL20],
    "`disperse` it 1,000 times": ["-m", "jaxentry", "disperse", *HL20, "--samples=1000"],
    "Its linear `sensitivity`": ["-m", "jaxentry", "sensitivity", *HL20, "--samples=0"],
    "`optimize` the Shuttle's entry": ["-m", "jaxentry", "optimize", "shuttle-crossrange-heat"],
    "The first step of `tune`, on 25 nodes of `x33-aoa`": [
        "-c",
        FIRST_STEP.format(gradient="auto"),
    ],
    "The same, by its gradient": ["-c", FIRST_STEP.format(gradient="pathwise")],
}


def seconds(arguments, cache):
    began, settings = time.perf_counter(), os.environ | {"JAXENTRY_CACHE": cache}
    subprocess.check_output([sys.executable, *arguments], env=settings, cwd=cache)
    return time.perf_counter() - began


def waits():
    rows = []
    for name, arguments in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            rows.append((name, *(digits(seconds(arguments, cache), 2) for _ in range(2))))
    return Table(("Process", "With an empty cache, s", "Again, s"), rows)


if __name__ == "__main__":
    main(waits)
