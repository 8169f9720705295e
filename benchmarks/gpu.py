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

from gpu_jobs import GRADIENT, Job
from laws import LAWS
from tables import Table, digits
from timing import ALL_CORES

HEADLINE = next(iter(LAWS))
PRECISIONS = ("float64", "float32")
GRADIENT_FLIGHTS, GRADIENT_FLIGHTS_ON_A_CPU = 4096, 128
PLACES = {"device": "the GPU", "cores": f"all {len(ALL_CORES)} cores", "core": "one core"}
# When each stage must end, as a fraction of the time allowed. What one saves goes to the next.
ENDS = {"compile": 0.42, "command": 0.52, "device": 0.74, "cores": 0.82, "core": 0.97}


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
        """The seconds that each job took, for those that finished."""
        script = Path(__file__).with_name("gpu_jobs.py")
        lines = self.output(stage, platform, script, stage, json.dumps(jobs)).splitlines()
        return {Job(*job): seconds for job, seconds in map(json.loads, lines)}

    def compile(self, jobs):
        """Compile each (platform, job), and return the seconds that it took."""

        def seconds(pair):
            platform, job = pair
            return self.measure("compile", platform, [job]).get(job)

        with ThreadPoolExecutor(len(ALL_CORES)) as pool:
            found = dict(zip(jobs, pool.map(seconds, jobs), strict=True))
        return {pair: x for pair, x in found.items() if x is not None}

    def command(self, precision, flights):
        """A row for a whole `jaxentry disperse` into a store, from start to exit."""
        name, keys = LAWS[HEADLINE]
        arguments = [name, *(f"--set={key}={value}" for key, value in keys.items())]
        arguments += [f"--precision={precision}", f"--samples={flights}", "--json"]
        arguments += [f"--out={self.folder}/{precision}.zarr"]
        began = time.monotonic()
        printed = self.output("command", self.device, "-m", "jaxentry", "disperse", *arguments)
        seconds = time.monotonic() - began
        if not printed:
            return precision, "", "", "", "", ""
        found = json.loads(printed)
        worst = found["statistics"]["miss_m"]["max"]
        figures = map(digits, (seconds, found["run_s"], worst))
        return precision, found["device"], *figures, found["failed"]


def table(what, cell, laws, sizes):
    """One row for each law and precision, and one column for each size."""
    rows = [
        (law, precision, *(cell(Job(law, precision, size)) for size in sizes))
        for law in laws
        for precision in PRECISIONS
    ]
    return f"{what}\n\n{Table(('Law', 'Precision', *(f'{x:,}' for x in sizes)), rows, labels=2)}"


def rate(times, job):
    return digits(job.flights / times[job]) if job in times else ""


def gain(times, law, precision):
    """The best rate on the device, over the best on one core."""
    device, core = (
        max(
            (j.flights / x for j, x in times[place].items() if j[:2] == (law, precision)), default=0
        )
        for place in ("device", "core")
    )
    return digits(device / core) if device and core else ""


def report(run, laws, sizes, with_gradient):
    # The large sizes matter most, and a smaller one tells whether the largest can finish in time.
    order = [*sizes[-2:], *reversed(sizes[:-2])]
    sweeps = [Job(law, bits, size) for size in order for law in laws for bits in PRECISIONS]
    on_device, on_cpu = (
        list(sweeps),
        sorted(sweeps, key=lambda job: (job.flights == 1, job.flights)),
    )
    if with_gradient:
        on_device.insert(0, Job(GRADIENT, "float64", GRADIENT_FLIGHTS))
        on_cpu.insert(0, Job(GRADIENT, "float64", GRADIENT_FLIGHTS_ON_A_CPU))
    # A CPU flies every sweep in chunks of one size, so two programs serve all of a law's jobs.
    programs = {job._replace(flights=min(job.flights, 2)) for job in on_cpu}
    wanted = [(run.device, job) for job in on_device] + [("cpu", job) for job in sorted(programs)]
    wanted.sort(key=lambda pair: (pair[1].law not in (GRADIENT, HEADLINE), pair[1].flights == 1))
    compiled = run.compile(wanted)

    rows = [run.command(precision, sizes[-1]) for precision in PRECISIONS]
    headings = "Precision", "Device", "Whole process, s", "Flying, s", "Worst miss, m", "Failed"
    yield f"{HEADLINE}: {sizes[-1]:,} flights into a store\n\n{Table(headings, rows, labels=2)}"

    on_device = [job for job in on_device if (run.device, job) in compiled]
    on_cpu = [x for x in on_cpu if ("cpu", x._replace(flights=min(x.flights, 2))) in compiled]
    times = {
        "device": run.measure("device", run.device, on_device),
        "cores": run.measure("cores", "cpu", on_cpu),
        "core": run.measure("core", "cpu", on_cpu),
    }
    for place, name in PLACES.items():
        yield table(
            f"Flights a second on {name}", lambda j, p=place: rate(times[p], j), laws, sizes
        )

    def compile_time(job):
        return digits(compiled[run.device, job], 2) if (run.device, job) in compiled else ""

    yield table("Seconds to compile for the GPU, beside other compiles", compile_time, laws, sizes)
    rows = [(law, *(gain(times, law, bits) for bits in PRECISIONS)) for law in laws]
    yield f"The GPU's best speed over one core's\n\n{Table(('Law', *PRECISIONS), rows)}"
    rows = [
        (PLACES[place], f"{job.flights:,}", digits(seconds), rate(found, job))
        for place, found in times.items()
        for job, seconds in found.items()
        if job.law == GRADIENT
    ]
    headings = "On", "Flights", "Time, s", "Flights a second"
    yield f"The gradient of `x33-aoa` by 25 nodes of α\n\n{Table(headings, rows)}"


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
