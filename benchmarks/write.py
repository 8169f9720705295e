"""Measure the tables of a page of the manual, and write them into it.

Run: python benchmarks/write.py docs/performance.md [SCRIPT or SCRIPT.FUNCTION ...]

A table follows a mark that names its benchmark, such as `<!-- benchmark: laws.speed -->`. Each
table is written as soon as it is measured, so an interrupted run loses only one.
"""

import argparse
import importlib
import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

_MARKED = re.compile(r"<!-- benchmark: ([\w.]+) -->(?:\n\n\|.*(?:\n\|.*)*)?")


def marks(text):
    return _MARKED.findall(text)


def with_table(text, name, table):
    """The page's text, with `table` in place of any that follows the mark `name`."""
    marked = f"<!-- benchmark: {name} -->\n\n{table}"
    return _MARKED.sub(lambda found: marked if found[1] == name else found[0], text)


def measure(name):
    script, function = name.split(".")
    return str(getattr(importlib.import_module(script), function)())


def write(page, names):
    for script in dict.fromkeys(name.partition(".")[0] for name in names):
        # Each script has a fresh process, as JAX fixes its number of threads when it first runs.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            for name in (name for name in names if name.startswith(f"{script}.")):
                began = time.perf_counter()
                table = process.submit(measure, name).result()
                page.write_text(with_table(page.read_text("utf-8"), name, table), "utf-8")
                print(f"{name}, in {time.perf_counter() - began:.0f} s\n{table}\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("page", type=Path)
    parser.add_argument("only", nargs="*", help="the scripts or benchmarks to run; by default all")
    options = parser.parse_args()
    names, chosen = marks(options.page.read_text("utf-8")), []
    for wanted in options.only:
        if not (found := [name for name in names if wanted in (name, name.partition(".")[0])]):
            sys.exit(f"{options.page} has no table from {wanted!r}; it has {', '.join(names)}")
        chosen += found
    if not names:
        sys.exit(f"{options.page} has no table that a benchmark writes")
    write(options.page, chosen or names)


if __name__ == "__main__":
    main()
