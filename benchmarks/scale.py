"""Time and memory against the size of a stored sweep.

Run: python benchmarks/scale.py [--guided 10000 100000] [--unguided 1000000] [--precision float32]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile

from timing import machine

import jaxentry as je

LAWS = {"guided": {"corrector": "autodiff"}, "unguided": {"law": "constant-bank", "bank": "50 deg"}}


def sweep(kind, samples, precision):
    scenario = je.load(
        "hl20-ascending", {"guidance": LAWS[kind], "simulation.precision": precision}
    )
    with tempfile.TemporaryDirectory() as folder:
        result = je.disperse(scenario, samples, store=f"{folder}/sweep.zarr")
        failed = int((result.status != "finished").sum())
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps([result.run_s, result.store_s, memory, failed]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--guided", type=int, nargs="*", default=[10_000, 100_000])
    parser.add_argument("--unguided", type=int, nargs="*", default=[1_000_000])
    parser.add_argument("--precision", default="float64")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        sweep(options.one[0], int(options.one[1]), options.precision)
        return
    print(machine())
    # A process each, so that each has its own peak memory.
    for kind in LAWS:
        for samples in getattr(options, kind):
            command = [
                sys.executable,
                __file__,
                "--precision",
                options.precision,
                "--one",
                kind,
                str(samples),
            ]
            seconds, storing, memory, failed = json.loads(subprocess.check_output(command))
            print(
                f"{samples:,} {kind}: {seconds:.1f} s, {storing / seconds:.1%} of it storing,",
                f"{memory:.2f} GB of host memory, {failed} failed",
                flush=True,
            )


if __name__ == "__main__":
    main()
