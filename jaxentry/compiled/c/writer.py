"""The statements of one C function, and the arrays that they work on."""

import contextlib
import dataclasses
import itertools
import math
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxentry.compiled.c import storage

Shape = tuple[int, ...]
Index = Sequence[str | int]

TYPES = {
    "float64": "double",
    "float32": "float",
    "int64": "long long",
    "int32": "int",
    "uint64": "unsigned long long",
    "uint32": "unsigned",
    "bool": "_Bool",
}
_SUFFIXES = {"float32": "f", "int64": "LL", "uint64": "ULL", "uint32": "U"}
_NAME = re.compile(r"\b[tv]\d+\b")


class Unsupported(Exception):
    """Something that has no translation. Its text names it."""

    place = ""


def c_type(dtype: Any) -> str:
    if str(dtype) not in TYPES:
        raise Unsupported(f"the type {dtype}")
    return TYPES[str(dtype)]


def literal(number: Any, dtype: np.dtype) -> str:
    suffix = _SUFFIXES.get(dtype.name, "")
    if dtype.kind == "f" and not np.isfinite(number):
        special = "NAN" if np.isnan(number) else "INFINITY" if number > 0 else "-INFINITY"
        return f"(({c_type(dtype)}){special})"
    if dtype.kind == "i" and number == np.iinfo(dtype).min:  # C has no literal for it.
        return f"({int(number) + 1}{suffix} - 1)"
    text = f"{float(number)!r}{suffix}" if dtype.kind == "f" else f"{int(number)}{suffix}"
    return f"({text})" if text.startswith("-") else text


def row_major(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclasses.dataclass(frozen=True)
class Array:
    """A view of the C array `base`, as NumPy has them. If `is_scalar`, every element is `base`."""

    base: str
    dtype: np.dtype
    shape: Shape
    strides: Shape
    offset: tuple[str | int, ...] = ()  # The terms of a sum.
    is_scalar: bool = False

    @staticmethod
    def whole(base: str, dtype: Any, shape: Shape) -> "Array":
        return Array(base, np.dtype(dtype), shape, row_major(shape), is_scalar=not shape)

    def at(self, index: Index = ()) -> str:
        """One element. A scalar, or an axis of one element, takes any index."""
        if self.is_scalar:
            return self.base
        terms = (*self.offset, *self._terms(index))
        constant = sum(term for term in terms if isinstance(term, int))
        varying = [term for term in terms if isinstance(term, str)]
        varying += [str(constant)] if constant or not varying else []
        return f"{self.base}[{' + '.join(varying)}]"

    def _terms(self, index: Index) -> Iterator[str | int]:
        for place, stride, size in zip(index, self.strides, self.shape, strict=False):
            if isinstance(place, int):
                yield place * stride
            elif stride and size > 1:
                yield place if stride == 1 else f"{place} * {stride}"

    def viewed(self, shape: Sequence[int], strides: Sequence[int], start: Index = ()) -> "Array":
        """Another view, whose first element is this one's at `start`."""
        offset = (*self.offset, *self._terms(start))
        return dataclasses.replace(self, shape=tuple(shape), strides=tuple(strides), offset=offset)

    def row(self, index: str) -> "Array":
        return self.viewed(self.shape[1:], self.strides[1:], [index])


@dataclasses.dataclass(frozen=True)
class Formula:
    """An array that is not stored. Its one reader computes each element as it needs it."""

    writer: "Writer"
    dtype: np.dtype
    shape: Shape
    element: Callable[[Index], str]

    def at(self, index: Index) -> str:
        return self.writer.scalar(self.dtype, self.element(index)).base

    def stored(self) -> Array:
        return self.writer.mapped(self.dtype, self.shape, self.element)


class Writer:
    """Every function of a file shares `tables`, which maps each table's definition to its name."""

    def __init__(self, tables: dict[str, str]) -> None:
        self._tables, self._numbers, self._depth = tables, itertools.count(), 1
        # Each line, and the name that it serves to define, if it has no other effect.
        self._lines: list[tuple[str | None, str]] = []
        self._defining: str | None = None

    @property
    def is_outermost(self) -> bool:
        return self._depth == 1

    def line(self, text: str) -> None:
        self._lines.append((self._defining, "    " * self._depth + text))

    @contextlib.contextmanager
    def block(self, opening: str) -> Iterator[None]:
        self.line(f"{opening} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self.line("}")

    @contextlib.contextmanager
    def loops(self, shape: Sequence[int]) -> Iterator[list[str | int]]:
        """A loop along each axis, and the index within them."""
        with contextlib.ExitStack() as stack:
            index: list[str | int] = []
            for size in shape:
                index.append(stack.enter_context(self._counting(size, self.hint(shape))))
            yield index

    def turns(self, count: int) -> contextlib.AbstractContextManager[str | int]:
        """A loop whose body is more than an operation on arrays, and the number of its turn."""
        return self._counting(count, self.hint(None))

    def hint(self, shape: Sequence[int] | None) -> str:
        """What goes before a loop over an array of this shape, or before one of `turns`."""
        return ""

    @contextlib.contextmanager
    def _counting(self, count: int, hint: str) -> Iterator[str | int]:
        name = f"i{self._depth}"
        if count == 1:
            yield 0
            return
        with self.block(f"{hint}for (int {name} = 0; {name} < {count}; {name}++)"):
            yield name

    def constant(self, values: np.ndarray) -> Array:
        flat, kind = values.ravel(), c_type(values.dtype)
        texts = [literal(x, values.dtype) for x in flat.tolist()] or ["0"]
        if len(set(texts)) == 1:
            return Array(texts[0], values.dtype, values.shape, (0,) * values.ndim, is_scalar=True)
        rows = textwrap.indent(textwrap.fill(", ".join(texts), 96, break_on_hyphens=False), "    ")
        definition = f"static const {kind} NAME[{flat.size}] = {{\n{rows}\n}};"
        name = self._tables.setdefault(definition, f"t{len(self._tables)}")
        return Array.whole(name, values.dtype, values.shape)

    def scalar(self, dtype: Any, expression: str) -> Array:
        name = f"v{next(self._numbers)}"
        with self._as_definition(name):
            self.line(f"const {c_type(dtype)} {name} = {expression};")
        return Array.whole(name, dtype, ())

    @contextlib.contextmanager
    def new(self, dtype: Any, shape: Shape) -> Iterator[Array]:
        """An array that is filled within this context, and left out if it is never read."""
        name = f"v{next(self._numbers)}"
        with self._as_definition(name):
            size = f"[{max(math.prod(shape), 1)}]" if shape else ""
            self.line(f"{c_type(dtype)} {name}{size};")
            yield Array.whole(name, dtype, shape)

    def mapped(self, dtype: Any, shape: Shape, element: Callable[[Index], str]) -> Array:
        if math.prod(shape) == 1:
            return self.scalar(dtype, element([0] * len(shape))).viewed(shape, [0] * len(shape))
        with self.new(dtype, shape) as result, self.loops(shape) as index:
            self.line(f"{result.at(index)} = {element(index)};")
        return result

    def variable(self, dtype: Any, shape: Shape) -> Array:
        """An array that a loop or a branch assigns to."""
        name, size = f"v{next(self._numbers)}", max(math.prod(shape), 1)
        self.line(
            f"{c_type(dtype)} {name}{f'[{size}] = {{0}}' if shape else ' = 0'}; (void){name};"
        )
        return Array.whole(name, dtype, shape)

    def copy(self, target: Array, source: Array) -> None:
        with self.loops(target.shape) as index:
            self.line(f"{target.at(index)} = {source.at(index)};")

    def assign(self, targets: Sequence[Array], sources: Sequence[Array]) -> None:
        """Copy all at once, though a source may be a view of a target."""
        pairs = [pair for pair in zip(targets, sources, strict=True) if pair[0] != pair[1]]
        changing = {target.base for target, _ in pairs}

        def kept(x: Array) -> Array:
            return self.mapped(x.dtype, x.shape, x.at) if x.base in changing else x

        for target, source in [(target, kept(source)) for target, source in pairs]:
            self.copy(target, source)

    def text(self) -> str:
        lines, sizes = storage.shared(self.lines(), "{kind} *const")
        pools = [f"    {kind} {storage.pool(kind)}[{size}];" for kind, size in sizes.items()]
        return "\n".join(pools + lines)

    def lines(self) -> list[str]:
        """The statements, without the definitions that nothing reads."""
        read: set[str] = set()
        kept = []
        for name, line in reversed(self._lines):
            if name is None or name in read:
                read.update(_NAME.findall(line))
                kept.append(line)
        return kept[::-1]

    @contextlib.contextmanager
    def _as_definition(self, name: str) -> Iterator[None]:
        outer = self._defining
        self._defining = outer or name
        yield
        self._defining = outer


def tables_read_by(tables: dict[str, str], *bodies: str) -> list[str]:
    read = set(_NAME.findall(" ".join(bodies)))
    return [text.replace("NAME", name) for text, name in tables.items() if name in read]
