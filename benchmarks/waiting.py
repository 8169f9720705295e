"""Waiting times and sweep speed beside an earlier release's, as whole processes.

Run from a git clone: python benchmarks/waiting.py [COMMIT]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
FLY = ["-m", "jaxentry", "fly", "hl20-ascending", "--set=guidance.corrector=autodiff"]
SCRIPT = """
import jaxentry as je
print(je.fly(je.load("hl20-ascending", {"guidance.corrector": "autodiff"})).summary.miss)
"""
WAITS = {
    "fly, cold": FLY,
    "fly, warm": FLY,
    "je.fly, second process": ["-c", SCRIPT],
    "optimize, cold": ["-m", "jaxentry", "optimize", "shuttle-crossrange-heat"],
}
# It flies one line's request at a time, so that the two releases can take turns.
SWEEPER = """
import json, os, sys
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jaxentry as je
for line in sys.stdin:
    name, law, samples = json.loads(line)
    sweep = je.disperse(je.load(name, {"guidance": law}), samples)
    over = sum(sweep[key].values.sum() for key in sweep if key.startswith("exceeds_"))
    failed = (sweep.status != "finished").values.sum()
    figures = 1e3 * sweep.run_s / samples, sweep.miss.values.mean() / 1852, over, failed
    print(json.dumps(list(map(float, figures))), flush=True)
"""
SWEEPS = {
    "autodiff, ascending": ("hl20-ascending", {"corrector": "autodiff"}),
    "autodiff, descending": ("hl20-descending", {"corrector": "autodiff"}),
    "FNPEG, ascending": ("hl20-ascending", {"law": "fnpeg"}),
}
SAMPLES, TURN, TURNS = 512, 128, 4


def environment(source, cache):
    own = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA_"))}
    return own | {"PYTHONPATH": str(source), "XDG_CACHE_HOME": str(cache)}


def waits(trees, folder):
    for name, arguments in WAITS.items():
        seconds = []
        for number, source in enumerate(trees):
            began, settings = time.perf_counter(), environment(source, folder / f"cache-{number}")
            subprocess.check_output([sys.executable, *arguments], env=settings, cwd=folder)
            seconds.append(time.perf_counter() - began)
        print(
            f"{name}: {seconds[1]:.1f} s against {seconds[0]:.1f} s, {seconds[1] / seconds[0]:.2f}"
        )


def sweeps(trees, folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
    sweepers = [
        subprocess.Popen([sys.executable, "-c", SWEEPER], env=environment(tree, folder), **pipes)
        for tree in trees
    ]

    def both(*request):
        for sweeper in sweepers:
            print(json.dumps(request), file=sweeper.stdin, flush=True)
            yield json.loads(sweeper.stdout.readline())

    for name, case in SWEEPS.items():
        figures = list(both(*case, TURN if name.startswith("FNPEG") else SAMPLES))
        turns = [[found[0] for found in both(*case, TURN)] for _ in range(TURNS)]
        old, new = map(min, zip(*turns, strict=True))
        print(f"{name}: {new:.2f} ms a sample against {old:.2f}, {old / new:.2f} times as fast")
        for label, (_, miss, over, failed) in zip(("then", "now"), figures, strict=True):
            print(
                f"  {label}: mean miss {miss:.3f} nmi, {over:.0f} over a limit, {failed:.0f} failed"
            )
    for sweeper in sweepers:
        sweeper.communicate()


def main(commit="02c2ebf"):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (old := folder / "old").mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=old, check=True)
        trees = old / "src" if (old / "src").is_dir() else old, ROOT
        for tree in trees:
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", tree / "jaxentry"], check=True
            )
        waits(trees, folder)
        sweeps(trees, folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
