"""Share a function's stack between its large arrays, which a C compiler would each keep apart."""

import re
from typing import NamedTuple

_DECLARED = re.compile(r"( +)([\w ]+) (v\d+)\[(\d+)\]( = \{0\})?;(.*)")
_NAME = re.compile(r"\bv\d+\b")
LARGE = 32  # Elements. A smaller array is left for the compiler to keep in registers.


class _Slot(NamedTuple):
    start: int
    stop: int
    last_line: int


def shared(lines: list[str], pointer: str) -> tuple[list[str], dict[str, int]]:
    """The statements, with each large array as a part of its type's `pool`, and each pool's size.

    A part is free again after the statement, or the whole loop, that last names it. `pointer` is
    the type that names a part, in which `{kind}` stands for the type of its elements.
    """
    last_uses = {name: i for i, line in enumerate(lines) for name in _NAME.findall(line)}
    live: dict[str, list[_Slot]] = {}
    sizes, placed = {}, list(lines)
    for number, found in enumerate(map(_DECLARED.fullmatch, lines)):
        if found is None or int(found[4]) < LARGE:
            continue
        indent, kind, name, size, _, rest = found.groups()
        end = last_uses[name]
        while lines[end].startswith(f"{indent} ") or lines[end].endswith("{"):
            end += 1
        slots, start = sorted(x for x in live.get(kind, ()) if x.last_line >= number), 0
        for slot in slots:
            if slot.start - start < int(size):
                start = slot.stop
            else:
                break
        live[kind] = [*slots, _Slot(start, start + int(size), end)]
        sizes[kind] = max(sizes.get(kind, 0), start + int(size))
        part = f"{pointer.format(kind=kind)} {name} = {pool(kind)} + {start};"
        placed[number] = indent + part + rest
    return placed, sizes


def pool(kind: str) -> str:
    return "work_" + kind.strip("_").lower().replace(" ", "_")
