"""The structs of the exported header. A user's text is made safe for C here."""

import ctypes
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxentry.compiled.c.writer import Array, c_type

# The keywords of C and C++, and the lower-case macros that the standard headers and compilers have.
_RESERVED = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl complex
    concept const consteval constexpr constinit continue decltype default delete do double else enum
    errno explicit export extern false float for friend goto i386 if imaginary inline int linux long
    math_errhandling mutable namespace new noexcept not not_eq nullptr operator or or_eq private
    protected public register requires restrict return short signed sizeof static static_assert
    stderr stdin stdout struct switch template this thread_local throw true try typedef typeid
    typename typeof union unix unsigned using virtual void volatile while xor xor_eq
""".split()  # noqa: SIM905


def comment(text: str) -> str:
    """Plain ASCII on one line, with nothing that could end a comment or make a trigraph."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return " ".join(re.sub(r"[^ -~]|[*?\\]", " ", plain).split())


class Field(NamedTuple):
    name: str
    dtype: np.dtype
    shape: tuple[int, ...]
    note: str

    @property
    def size(self) -> int:
        """A C array cannot be empty."""
        return max(math.prod(self.shape), 1)

    @property
    def declaration(self) -> str:
        layout = f"{' by '.join(map(str, self.shape))}, row by row" if len(self.shape) > 1 else ""
        note = comment("; ".join(filter(None, (self.note, layout))))
        size = f"[{self.size}]" if self.shape else ""
        return f"{c_type(self.dtype)} {self.name}{size};" + (f" /* {note} */" if note else "")


class Struct(NamedTuple):
    """The type `guidance_<name>`, whose pointer is the argument `name`."""

    name: str
    fields: list[Field]

    @staticmethod
    def of(name: str, members: Iterable[tuple[str, Any, str]]) -> "Struct":
        """Each member has any text as its name, an array or the type of one, and a note."""
        fields, taken = [], set[str](_RESERVED)
        for text, like, note in members:
            word = re.sub(r"[^a-z0-9]+", "_", comment(text).lower()).strip("_")
            word = word if word[:1].isalpha() else f"value_{word}".rstrip("_")
            while word in taken:
                word += "_"
            taken.add(word)
            fields.append(Field(word, np.dtype(like.dtype), like.shape, note))
        return Struct(name, fields)

    def arrays(self) -> list[Array]:
        return [Array.whole(f"{self.name}->{x.name}", x.dtype, x.shape) for x in self.fields]

    def as_ctypes(self) -> type[ctypes.Structure]:
        kinds = ((x, np.ctypeslib.as_ctypes_type(x.dtype)) for x in self.fields)
        fields = [(x.name, kind * x.size if x.shape else kind) for x, kind in kinds]
        members = {"_fields_": fields or [("unused", ctypes.c_int)]}
        return type(f"guidance_{self.name}", (ctypes.Structure,), members)
