"""A digest of a user's code and of everything that it reads, computed without running it.

A change in the digest causes the code to be traced again. The search errs on the side of including
too much. A false alarm costs only a trace, because the resulting program is already in the cache,
whereas a missed edit would give wrong results.
"""

import dataclasses
import dis
import functools
import hashlib
import importlib.util
import io
import itertools
import marshal
import sys
import sysconfig
import types
import weakref
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.core import Tracer

# The search does not look inside these packages or the standard library. Their functions and
# classes are identified by name alone.
_LIBRARIES = {
    "jaxentry", "jax", "jaxlib", "numpy", "scipy", "equinox", "diffrax", "optax", "optimistix",
    "lineax", "jaxtyping", "flax", "chex", "pandas", "xarray", "pint", "pydantic", "matplotlib",
    "beartype", "typeguard", "numba", "IPython", "ipykernel", "rich", "tqdm", "pytest", "_pytest",
    "astropy", "sympy", "casadi", "sklearn", "torch", "ipywidgets", "traitlets",
}  # fmt: skip
# Objects from these packages are skipped. They refer to the whole notebook or process, and hold
# nothing that a law reads.
_PLUMBING = ("IPython.", "ipykernel.", "comm.", "zmq.", "asyncio.", "logging.", "threading.")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_PLAIN = {type(None), type(...), bool, int, float, complex, str, bytes}
# Class attributes that Python keeps for bookkeeping, and that do not affect behaviour.
_CLASS_RECORDS = {
    "__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__annotate_func__",
    "__annotations_cache__", "__firstlineno__", "__slotnames__", "__dataclass_params__",
    "__orig_bases__", "_abc_impl",
}  # fmt: skip

_device_arrays: dict[int, bytes] = {}


def digest(roots: object) -> str:
    """A digest of all the code and data that can be reached from `roots`.

    It is the same in any process with the same Python version, and ignores comments and line
    numbers.
    """
    return _Search().digest(roots)


def array_digest(array: Any) -> bytes:
    if jax.numpy.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    found = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
    found.update(array.ravel().view(np.uint8))  # pyright: ignore[reportArgumentType]
    return found.digest()


def is_python_class(kind: type) -> bool:
    return bool(kind.__flags__ & (1 << 9))  # Py_TPFLAGS_HEAPTYPE


class _Search:
    def __init__(self) -> None:
        # Keep a reference to each object, so that Python cannot reuse its id during the search.
        self._seen: dict[int, tuple[int, object]] = {}
        self._modules: list[tuple[types.ModuleType, set[str]]] = []
        self._words: set[str] = set()

    def digest(self, roots: object) -> str:
        found, waiting = [], [roots]
        while waiting:
            value = waiting.pop()
            kind = type(value)
            if kind in _PLAIN:
                found.append(value)
                if isinstance(value, str):
                    self._words.add(value)
            elif id(value) in self._seen:
                found.append((self._seen[id(value)][0],))
            else:
                # Python may or may not reuse one object for equal tuples, so ignore their identity.
                if kind is not tuple:
                    self._seen[id(value)] = len(self._seen), value
                parts = self._parts(value, kind)
                found.append((kind.__name__, len(parts)))
                if _PLAIN.issuperset(map(type, parts)) and str not in map(type, parts):
                    found.append(parts)  # A long list of numbers needs no further look.
                else:
                    waiting.extend(parts)
            waiting = waiting or self._module_attributes()
        # Use format 2, as later formats record which objects are shared, and that can vary.
        return hashlib.sha256(marshal.dumps(found, 2)).hexdigest()

    def _module_attributes(self) -> list[object]:
        """The attributes of the user's modules that the code might read, and that are not yet seen.

        A module can be passed around as a value, so any name or string in the code might refer to
        one of its attributes.
        """
        found = []
        for module, taken in self._modules:
            names = sorted((vars(module).keys() & self._words) - taken)
            taken.update(names)
            found += _flat((name, vars(module)[name]) for name in names)
        return found

    def _parts(self, value: Any, kind: type) -> list[object]:
        """The values that determine how this value behaves, which are searched next."""
        if kind in (tuple, list):
            return list(value)
        if kind in (dict, types.MappingProxyType):
            return _flat(value.copy().items())  # Copy, as another thread may be adding to it.
        if kind in (set, frozenset):
            return sorted(value, key=repr)
        if kind is types.FunctionType:
            return self._function_parts(value)
        if kind is types.CodeType:
            return [_read(value).digest]
        if issubclass(kind, type):
            return _class_parts(value)
        if issubclass(kind, types.ModuleType):
            if _is_library(value.__name__):
                return [value.__name__]
            self._modules.append((value, set()))
            return []
        return _object_parts(value, kind)

    def _function_parts(self, function: types.FunctionType) -> list[object]:
        # A library's function may be a wrapper that holds the user's.
        closure = [_contents(cell) for cell in function.__closure__ or ()]
        namespace = function.__globals__
        home = namespace.get("__name__")
        if _is_library(home):
            return [_package(home), function.__qualname__, *closure]
        code = _read(function.__code__)
        self._words |= code.words
        used = ((namespace.get(name), appended) for name, appended in code.globals)
        return [
            code.digest,
            function.__defaults__,
            function.__kwdefaults__,
            vars(function) or None,
            *closure,
            # A list that is only appended to is a log, and cannot affect the result.
            *(value for value, appended in used if not (appended and type(value) is list)),
            *(_imported(name, namespace.get("__package__")) for name in code.imports),
        ]


def _class_parts(kind: type) -> list[object]:
    if _is_library(kind.__module__) and _can_be_named(kind):
        return [_package(kind.__module__), kind.__qualname__]
    members = (item for item in vars(kind).items() if item[0] not in _CLASS_RECORDS)
    return [kind.__name__, *kind.__bases__, *_flat(members)]


def _package(module: str | None) -> str | None:
    """A library's module, as a digest names it. jaxentry's may move from release to release."""
    return "jaxentry" if f"{module}.".startswith("jaxentry.") else module


def _can_be_named(kind: type) -> bool:
    """Whether a class really belongs to the module that it names.

    A class made by `exec` or `make_dataclass` reports a standard library module as its own.
    """
    if kind.__module__ not in ("builtins", "types", "abc"):
        return True
    return not is_python_class(kind) or hasattr(sys.modules[kind.__module__], kind.__name__)


def _object_parts(value: Any, kind: type) -> list[object]:
    if issubclass(kind, Tracer | io.IOBase) or f"{kind.__module__}.".startswith(_PLUMBING):
        return []
    attributes = getattr(value, "__dict__", None)
    if issubclass(kind, np.ndarray | np.generic):  # A subclass may add units or a mask.
        return [value.tolist() if value.dtype.hasobject else array_digest(value), attributes]
    if isinstance(value, jax.Array):
        return [_device_array_digest(value)]
    if kind is types.MethodType:
        return [value.__func__, value.__self__]
    if kind in (staticmethod, classmethod):
        return [value.__func__]
    if kind is property:
        return [value.fget]
    if issubclass(kind, dataclasses.Field):
        return [value.default, value.default_factory, value.metadata]
    if issubclass(kind, weakref.ref):
        return [value()]
    if issubclass(kind, functools.partial):
        return [value.func, value.args, value.keywords]
    # A wrapped function, such as `jax.jit` returns.
    if isinstance(attributes, Mapping) and "__wrapped__" in attributes:
        return [kind, *_flat(x for x in attributes.items() if x[0] not in _CLASS_RECORDS)]
    # Use the state that `pickle` would save. It covers slots and extension types, and omits caches.
    try:
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [kind, getattr(value, "__module__", None), recipe]
        parts = [list(x) if isinstance(x, Iterator) else x for x in recipe[3:]]
        own = None if _is_library(kind.__module__) else attributes
        return [kind, *recipe[:3], *parts, own]
    except Exception:  # Any object may refuse to be pickled, in a way of its own.
        return [kind, getattr(value, "__name__", None), attributes]


def _device_array_digest(array: jax.Array) -> bytes:
    """A JAX array's digest. The array is immutable, so it is fetched from its device only once."""
    if id(array) not in _device_arrays:
        if array.is_deleted():
            return b""
        with jax.ensure_compile_time_eval():
            _device_arrays[id(array)] = array_digest(array)
        weakref.finalize(array, _device_arrays.pop, id(array), None)
    return _device_arrays[id(array)]


class _Code(NamedTuple):
    """A function's body, with those of the functions inside it."""

    digest: bytes
    globals: tuple[tuple[str, bool], ...]  # Each name, and whether that use is `name.append`.
    imports: tuple[str, ...]
    words: frozenset[str]  # Its names and strings.


@functools.lru_cache(maxsize=4096)
def _read(code: types.CodeType) -> _Code:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    names = [
        (step.argval, following.argval == "append" and following.opname in _ATTRIBUTE_LOADS)
        for step, following in itertools.pairwise(steps)
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    imports = []
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            imports.append("." * level.argval + step.argval)
            if not members.argval:  # `import a.b` gives `a`.
                imports.append(step.argval.partition(".")[0])
    words, constants = set(code.co_names), []
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner = _read(constant)
            names, imports = [*names, *inner.globals], [*imports, *inner.imports]
            words |= inner.words
            constant = inner.digest
        members = constant if isinstance(constant, tuple | frozenset) else [constant]
        words |= {member for member in members if isinstance(member, str)}
        constants.append(sorted(map(repr, constant)) if type(constant) is frozenset else constant)
    body = code.co_code, code.co_names, code.co_varnames, code.co_argcount, code.co_flags, constants
    found = hashlib.sha256(repr(body).encode()).digest()
    return _Code(found, tuple(dict.fromkeys(names)), tuple(imports), frozenset(words))


def _imported(name: str, package: str | None) -> types.ModuleType | None:
    """The module that an `import` inside a function names, if it is the user's and is loaded."""
    try:
        name = importlib.util.resolve_name(name, package)
    except ImportError:
        return None
    return None if _is_library(name) else sys.modules.get(name)


@functools.cache
def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in _LIBRARIES
    # A user's file, such as `profile.py`, may shadow a standard library module.
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return not file.endswith(".py") or file.startswith(sysconfig.get_path("stdlib"))


def _contents(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # It has not been set yet.
        return None


def _flat(pairs: Iterable[tuple[object, object]]) -> list[object]:
    return [part for pair in pairs for part in pair]
