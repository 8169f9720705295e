"""What a first gradient of `x33-aoa` costs with an empty cache, beside the latest release.

`tune` is timed to the end of its first step, and the other two to their end. The release and
today's source share one core at the same time, so that both meet the same noise from the host.

Run from a git clone: python benchmarks/first_gradient.py [tune] [risk] [sensitivity]
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from releases import RELEASES, ROOT, checked_out, environment

PROCESS = """
import os, time
os.sched_setaffinity(0, {{min(os.sched_getaffinity(0))}})
import numpy as np
import jaxentry as je

def done(*_):
    print(time.process_time(), flush=True)
    os._exit(0)

scenario, mach = je.load("x33-aoa", {{"limits.miss": "2.5 km"}}), np.linspace(3, 27, 25)
angle = np.interp(mach, scenario.vehicle.alpha.mach, scenario.vehicle.alpha.angle)
scenario = je.replace(scenario, {{"vehicle.alpha.mach": mach, "vehicle.alpha.angle": angle}})
bounds = {{"vehicle.alpha.angle": np.radians([10, 50])}}
done({})
"""
JOBS = {
    "tune": "je.tune(scenario, bounds, {'heat_load': 1}, progress=done)",
    "risk": "je.risk(scenario, 'heat_rate', 1000, method='gradient')",
    "sensitivity": "je.sensitivity(scenario, 0)",
}


def cpu_seconds(tree, job):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-Wignore", "-c", PROCESS.format(job)]
        return float(subprocess.check_output(command, env=environment(tree, cache), cwd=cache))


def main(names):
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as pool:
        release = checked_out(RELEASES[0], Path(scratch))
        for name in names:
            running, runs = pool.submit(cpu_seconds, release, JOBS[name]), []
            while not running.done():
                runs.append(cpu_seconds(ROOT, JOBS[name]))
            old, new = running.result(), mean(runs)
            each = ", ".join(f"{x:.0f}" for x in runs)
            print(
                f"{name}: {new:.0f} CPU s ({each}) against {old:.0f}, {new / old:.2f}", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:] or JOBS)
