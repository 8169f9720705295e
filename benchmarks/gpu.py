"""The whole GPU table: each law's speed on the card, on one core of its host and on all of them.

Run: python benchmarks/gpu.py [--minutes 8] [--laws fnpeg ...] [--sizes 1 256 ...]

The programs compile side by side, one to a core, and are then timed one at a time from the cache.
A cell is empty if its job did not fit in memory or in the time allowed. Without a GPU, `--device
cpu` rehearses the same steps.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gpu_jobs import BUSY, GRADIENT, Job
from laws import LAWS
from tables import Table, digits
from timing import ALL_CORES

HEADLINE = next(iter(LAWS))
PRECISIONS = ("float64", "float32")
GRADIENT_FLIGHTS = 4096
PLACES = {"device": "the GPU", "cores": f"all {len(ALL_CORES)} cores", "core": "one core"}
SLOW_TO_COMPILE = GRADIENT, "EGuide", HEADLINE
# When each stage must end, as a fraction of the time allowed. What one saves goes to the next.
ENDS = {"compile": 0.48, "command": 0.56, "device": 0.78, "cores": 0.88, "core": 0.99}


class Run:
    """The processes of one run, which share a cache that starts empty."""

    def __init__(self, device, seconds, folder):
        self.device, self.seconds, self.folder = device, seconds, folder
        self.began = time.monotonic()

    def output(self, stage, platform, *arguments):
        """What a Python process prints before it ends, or before the stage's time is up."""
        settings = os.environ | {"JAXENTRY_CACHE": self.folder}
        if platform == "cpu":
            settings["JAX_PLATFORMS"] = "cpu"
        elif stage == "compile":  # Many processes share the card.
            settings["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
        left = self.began + ENDS[stage] * self.seconds - time.monotonic()
        if left <= 0:
            return b""
        command = [sys.executable, *arguments]
        try:
            return subprocess.run(
                command, env=settings, stdout=subprocess.PIPE, timeout=left
            ).stdout
        except subprocess.TimeoutExpired as stopped:
            return stopped.stdout or b""

    def measure(self, stage, platform, jobs):
        """The seconds that `gpu_jobs.py` prints, for the jobs that finished."""
        script = Path(__file__).with_name("gpu_jobs.py")
        lines = self.output(stage, platform, script, stage, json.dumps(jobs)).splitlines()
        return {Job(*job): seconds for job, seconds in map(json.loads, lines)}

    def compile(self, groups, flights):
        """Compile each (platform, jobs) in a process, and return the seconds by (platform, job).

        The command for a number of `flights` is run too, as it has programs of its own.
        """
        with ThreadPoolExecutor(len(ALL_CORES)) as pool:
            for precision in PRECISIONS:
                pool.submit(self.disperse, "compile", precision, flights)
            found = pool.map(lambda group: self.measure("compile", *group), groups)
            return {
                (platform, job): seconds
                for (platform, _), times in zip(groups, found, strict=True)
                for job, seconds in times.items()
            }

    def disperse(self, stage, precision, flights):
        """What `jaxentry disperse` prints for the headline law, flown into a new store."""
        name, keys = LAWS[HEADLINE]
        arguments = [name, *(f"--set={key}={value}" for key, value in keys.items())]
        arguments += [f"--precision={precision}", f"--samples={flights}", "--json"]
        arguments += [f"--out={self.folder}/{stage}-{precision}.zarr"]
        return self.output(stage, self.device, "-m", "jaxentry", "disperse", *arguments)

    def command(self, precision, flights):
        """A row for a whole `jaxentry disperse` into a store, from start to exit."""
        began = time.monotonic()
        printed = self.disperse("command", precision, flights)
        seconds = time.monotonic() - began
        if not printed:
            return precision, "", "", "", "", ""
        found = json.loads(printed)
        worst = found["statistics"]["miss_m"]["max"]
        figures = map(digits, (seconds, found["run_s"], worst))
        return precision, found["device"], *figures, found["failed"]


def rate(times, job):
    return digits(1 / times[job]) if job in times else ""


def gain(times, case):
    """The best rate on the device, over the best on one core."""
    device, core = (
        max((1 / x for job, x in times[place].items() if job[:2] == case), default=0)
        for place in ("device", "core")
    )
    return digits(device / core) if device and core else ""


def report(run, laws, sizes, with_gradient):
    cases = [(law, bits) for law in laws for bits in PRECISIONS]
    # The large sizes matter most, and a smaller one tells whether the largest can finish in time.
    order = [*sizes[-2:], *reversed(sizes[:-2])]
    groups = [(run.device, [Job(*case, size) for size in order]) for case in cases]
    groups += [("cpu", [Job(*case, BUSY), Job(*case, 1)]) for case in cases]
    if with_gradient:
        groups.append((run.device, [Job(GRADIENT, "float64", GRADIENT_FLIGHTS)]))
        groups.append(("cpu", [Job(GRADIENT, "float64", BUSY)]))
    groups.sort(key=lambda group: group[1][0].law not in SLOW_TO_COMPILE)
    compiled = run.compile(groups, sizes[-1])

    rows = [run.command(precision, sizes[-1]) for precision in PRECISIONS]
    headings = "Precision", "Device", "Whole process, s", "Flying, s", "Worst miss, m", "Failed"
    yield f"{HEADLINE}: {sizes[-1]:,} flights into a store\n\n{Table(headings, rows, labels=2)}"

    def jobs(platform, wanted):
        own = [job for on, job in compiled if on == platform]
        found = [job for size in wanted for job in own if job.flights == size]
        return list(dict.fromkeys([*(job for job in own if job.law == GRADIENT), *found]))

    times = {"device": run.measure("device", run.device, jobs(run.device, order))}
    rows = [
        (
            *case,
            *(rate(times["device"], Job(*case, size)) for size in sizes),
            digits(compiled[first], 2) if first in compiled else "",
        )
        for case in cases
        for first in [(run.device, Job(*case, order[0]))]
    ]
    headings = "Law", "Precision", *(f"{x:,}" for x in sizes), "Compiling, s"
    yield f"Flights a second on the GPU, by their number\n\n{Table(headings, rows, labels=2)}"

    times["cores"] = run.measure("cores", "cpu", jobs("cpu", [BUSY]))
    times["core"] = run.measure("core", "cpu", jobs("cpu", [BUSY, 1]))
    columns = ("core", 1), ("core", BUSY), ("cores", BUSY)
    rows = [
        (*case, *(rate(times[on], Job(*case, size)) for on, size in columns), gain(times, case))
        for case in cases
    ]
    headings = "One flight", "A sweep on one core", f"On {PLACES['cores']}", "The GPU over one core"
    table = Table(("Law", "Precision", *headings), rows, labels=2)
    yield f"Flights a second on the host\n\n{table}"

    rows = [
        (PLACES[place], rate(times[place], job), digits(compiled[platform, job], 2))
        for place, platform in zip(PLACES, (run.device, "cpu", "cpu"), strict=True)
        for job in times[place]
        if job.law == GRADIENT
    ]
    title = f"The gradient of `x33-aoa` by 25 nodes of α ({GRADIENT_FLIGHTS:,} flights on the GPU)"
    yield f"{title}\n\n{Table(('On', 'Flights a second', 'Compiling, s'), rows)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=8)
    parser.add_argument("--laws", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 256, 16_384, 1_000_000])
    parser.add_argument("--device", choices=("gpu", "cpu"), default="gpu")
    parser.add_argument("--no-gradient", action="store_true")
    options = parser.parse_args()
    laws = [law for law in LAWS if any(part.lower() in law.lower() for part in options.laws)]
    if not laws:
        sys.exit(f"no law has such a name; they are: {'; '.join(LAWS)}")
    with tempfile.TemporaryDirectory() as folder:
        run = Run(options.device, 60 * options.minutes, folder)
        backend = run.output(
            "compile", run.device, "-c", "import jax; print(jax.default_backend())"
        )
        if backend.decode().strip() != options.device:
            sys.exit("JAX finds no GPU; install the `cuda` extra, or rehearse with --device cpu")
        for part in report(run, laws, sorted(options.sizes), not options.no_gradient):
            print(part, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
