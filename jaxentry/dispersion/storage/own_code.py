"""Record which version of a user's law and models produced a store, and detect later edits.

Two digests are recorded. The digest of the traced program is exact, but upgrading jaxentry or JAX
also changes it. The digest of the Python code survives most upgrades, but also changes with edits
that have no effect. Comparing both distinguishes a real edit from an upgrade in most cases.
"""

import enum
from typing import Any

from jaxentry.compiled import fingerprint, user_code
from jaxentry.compiled.program import foreign_code, program
from jaxentry.flight.fly import as_flown
from jaxentry.flight.result import Summary
from jaxentry.results.flight import fly
from jaxentry.sim.setup import Setup

Record = dict[str, Any]
SCHEME = 2  # Raise this when the same code would get another digest.

# The record of a store that was extended while its code was `SUSPECT`. No code matches it, so the
# warning is repeated whenever the store is used.
MIXED: Record = {"program": None, "code": "mixed", "toolchain": None, "scheme": SCHEME}


class Verdict(enum.Enum):
    SAME = enum.auto()
    EDITED = enum.auto()
    SUSPECT = enum.auto()  # Something has changed, which may not matter.
    UNKNOWN = enum.auto()  # There is no sign of an edit, but one cannot be ruled out.


def record(scenario: Setup) -> Record | None:
    """The record to store for a scenario, or None if it uses only jaxentry's own code."""
    return _record(scenario) if _has_own_code(scenario) else None


def compare(held: Record | None, scenario: Setup) -> Verdict:
    """Compare the code that a scenario would run with the record `held` by a store."""
    if held is None:
        return Verdict.UNKNOWN if _has_own_code(scenario) else Verdict.SAME
    now = _record(scenario)
    traced = held["program"] and now["program"]
    if traced and held["program"] == now["program"]:
        return Verdict.SAME
    same_code = held["code"] == now["code"]
    if traced and same_toolchain(held):
        # The program differs. If the code does not, the cause is either a file that the code reads
        # or this machine's rounding.
        return Verdict.SUSPECT if same_code else Verdict.EDITED
    return Verdict.UNKNOWN if same_code else Verdict.SUSPECT


def compare_quickly(held: Record | None, scenario: Setup) -> Verdict:
    """As `compare`, but skips the slow tracing if the digest of the Python code is unchanged."""
    if held is None or held["code"] == _code(scenario):
        return Verdict.UNKNOWN
    return compare(held, scenario)


def same_toolchain(held: Record | None) -> bool:
    """Whether jaxentry, its libraries and their settings are unchanged since the record."""
    return held is not None and held["toolchain"] == fingerprint.of_toolchain()


def _has_own_code(scenario: Setup) -> bool:
    return bool(foreign_code(as_flown(scenario)))


def _record(scenario: Setup) -> Record:
    # Trace before taking the digest of the code, as tracing may import modules that the law uses.
    traced = _summary.digest(as_flown(scenario))
    toolchain = fingerprint.of_toolchain()
    return {"program": traced, "code": _code(scenario), "toolchain": toolchain, "scheme": SCHEME}


def _code(scenario: Setup) -> str:
    return user_code.digest(foreign_code(as_flown(scenario)))


@program("the flight")
def _summary(scenario: Setup) -> Summary:
    return fly(scenario).summary
