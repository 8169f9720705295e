"""Detect when jaxentry's own functions or constants are replaced, as by `mock.patch`.

A cached program would otherwise ignore the patch. jaxentry's modules are imported on first use, so
an import hook takes a snapshot of each one as soon as it has been executed.
"""

import contextlib
import operator
import sys
import threading
from collections.abc import Mapping
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, FunctionType, ModuleType
from typing import Any

# No compiled program runs code from these modules, so they are not watched.
_NEVER_TRACED = (
    "cli", "compiled", "dispersion.running.cluster", "dispersion.storage", "dispersion.sweep",
    "formatting", "guidance.plugins", "guidance.registry", "inputs", "plot", "reporting",
)  # fmt: skip

# Parallel lists, with one entry for each watched module, class and constant dictionary.
_names: list[str] = []
_namespaces: list[Mapping[Any, Any]] = []
_as_imported: list[dict[Any, Any]] = []
_as_last_seen: list[dict[Any, Any]] = []
# Code objects are watched too, because IPython's autoreload replaces a function's code in place.
_functions: list[FunctionType] = []
_code_as_imported: list[CodeType] = []

_replaced: dict[str, Any] = {}
_reloaded: dict[str, bytes] = {}
_lock = threading.RLock()
_code_of = operator.attrgetter("__code__")


def watch_imports() -> None:
    sys.meta_path.insert(0, _Finder())


def current() -> dict[str, Any]:
    """The current replacements for jaxentry's own functions and constants, by dotted name."""
    with _lock:
        _update_replaced()
        found: dict[str, Any] = {
            name: (value, function and function.__code__)
            for name, value in _replaced.items()
            for function in [_function_in(value)]
        }
        if list(map(_code_of, _functions)) != _code_as_imported:
            for function, code in zip(_functions, _code_as_imported, strict=True):
                if function.__code__ != code:
                    found[f"{function.__module__}.{function.__qualname__}"] = function.__code__
        return found | _reloaded


def _update_replaced() -> None:
    # This runs for every flight, so the usual case of no change takes just one comparison.
    with contextlib.suppress(Exception):  # Comparing a replaced array raises.
        if _namespaces == _as_last_seen:
            return
    _as_last_seen[:] = map(dict, _namespaces)
    _replaced.clear()
    for owner, old, new in zip(_names, _as_imported, _as_last_seen, strict=True):
        for name in old | new:
            value = new.get(name)
            if old.get(name) is not value and not _is_bookkeeping(str(name), value):
                _replaced[f"{owner}.{name}"] = value


def _function_in(member: Any) -> FunctionType | None:
    """The function that a method, property or decorator holds."""
    if not isinstance(member, ModuleType | type):
        for attribute in ("method", "fget", "__func__", "__wrapped__"):
            member = getattr(member, attribute, member)
    return member if type(member) is FunctionType else None


def _is_bookkeeping(name: str, value: Any) -> bool:
    """Whether Python itself set the attribute, as it does submodules and `__warningregistry__`."""
    is_submodule = isinstance(value, ModuleType) and value.__name__.endswith(f".{name}")
    return is_submodule or (name.startswith("__") and not callable(value))


class _Finder:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "jaxentry" or not module or module.startswith(_NEVER_TRACED):
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        with _lock:
            if self.name in _names:
                _reloaded[self.name] = self.get_data(self.path)
                return
            _copy(self.name, vars(module), self.path)
            for name, value in vars(module).items():
                is_own_class = isinstance(value, type) and value.__module__ == self.name
                # Skip Pydantic models, as Pydantic modifies such a class when it is first used.
                if is_own_class and "__pydantic_complete__" not in vars(value):
                    _copy(f"{self.name}.{name}", vars(value), self.path)
                elif name.isupper() and type(value) is dict:
                    _copy(f"{self.name}.{name}", value, self.path)


def _copy(name: str, namespace: Mapping[Any, Any], file: str) -> None:
    _names.append(name)
    _namespaces.append(namespace)
    _as_imported.append(dict(namespace))
    _as_last_seen.append(_as_imported[-1])
    for function in map(_function_in, namespace.values()):
        if function and function.__code__.co_filename == file:
            _functions.append(function)
            _code_as_imported.append(function.__code__)
