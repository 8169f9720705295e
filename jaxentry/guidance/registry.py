"""Laws by name: the built-in ones, those that users register, and those that packages install."""

import dataclasses
import functools
import inspect
import pkgutil
import re
from collections.abc import Iterator, Mapping
from importlib import metadata

from jaxentry.inputs.choice import Choice
from jaxentry.inputs.errors import InputError
from jaxentry.sim.interface import AbstractGuidance
from jaxentry.subsystems.engine.interface import AbstractLanding

# Each law's module and class. A module is imported only when a scenario first names its law.
_BUILT_IN = {
    "constant-bank": "open_loop.laws:ConstantBank",
    "scheduled-bank": "open_loop.laws:ScheduledBank",
    "npc": "npc.law:PredictorCorrector",
    "eguide": "eguide.law:EGuide",
    "drag-profile": "drag.law:DragGuidance",
    "fnpeg": "fnpeg.law:Fnpeg",
    "apollo": "apollo.law:Apollo",
    "fnpag": "aerocapture.fnpag:Fnpag",
    "drag-modulation": "aerocapture.drag_modulation:DragModulation",
    "spin": "downmodes.laws:Spin",
    "smart-spin": "downmodes.laws:Spin",
    "clutch": "downmodes.laws:Clutch",
}
_BUILT_IN_LANDING = {
    "polynomial": "landing.polynomial:Polynomial",
    "gravity-turn": "landing.gravity_turn:GravityTurn",
    "scheduled-thrust": "landing.schedule:ScheduledThrust",
}
_registered: dict[str, type] = {}


class _Laws(Mapping[str, type]):
    """The entry laws or the landing laws, by name.

    `kind` is their base class, and `group` is the entry-point group under which packages install
    more of them.
    """

    def __init__(self, kind: type, built_in: dict[str, str], group: str) -> None:
        self.kind, self.built_in, self.group = kind, built_in, group

    @property
    def registered(self) -> dict[str, type]:
        return {name: law for name, law in _registered.items() if issubclass(law, self.kind)}

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self.registered or name in _installed(self.group)

    def __getitem__(self, name: str) -> type:
        if name in self.built_in:
            return pkgutil.resolve_name(f"jaxentry.guidance.{self.built_in[name]}")
        if name not in self.registered:
            point = _installed(self.group)[name]
            try:
                law = point.load()
            except Exception as error:  # Importing another package can raise anything.
                raise InputError(
                    f"law {name!r}: cannot import {point.value}: {type(error).__name__}: {error}"
                ) from error
            self._check(name, law)
            if name in _registered:  # Entry and landing laws share `_registered`; keep the other.
                return law
            _registered[name] = law
        return _registered[name]

    def __iter__(self) -> Iterator[str]:
        yield from self.built_in
        yield from sorted({*self.registered, *_installed(self.group)} - {*self.built_in})

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def register(self, name: str, law: type) -> None:
        self._check(name, law)
        holder = _qualified_name(_registered[name]) if name in _registered else None
        if name in self.built_in:
            holder = "a built-in law"
        elif holder is None and name in _installed(self.group):
            # A package may register the law that its entry point names.
            point = _installed(self.group)[name]
            same = point.module.split(".")[0] == law.__module__.split(".")[0]
            holder = None if same else point.value
        if holder not in (None, _qualified_name(law)):
            raise InputError(f"law {name!r}: the name is already taken by {holder}; choose another")
        _registered[name] = law

    def _check(self, name: str, law: object) -> None:
        if not (isinstance(law, type) and issubclass(law, self.kind)):
            kind = self.kind.__name__
            raise InputError(f"law {name!r}: give a class that inherits from jaxentry.{kind}")
        if inspect.isabstract(law):
            raise InputError(f"law {name!r}: {law.__name__} has no step method; add one")
        if any(field.name == "law" for field in dataclasses.fields(law)):
            raise InputError(f"law {name!r}: no field may be named 'law'; rename it")


_entry_laws = _Laws(AbstractGuidance, _BUILT_IN, "jaxentry.laws")
_landing_laws = _Laws(AbstractLanding, _BUILT_IN_LANDING, "jaxentry.landing_laws")

_ADVICE = "register a law of your own first, or pass --plugin"
GUIDANCE = Choice("law", _entry_laws, advice=_ADVICE)
LANDING = Choice("law", _landing_laws, advice=_ADVICE)


def register_law(name: str, law: type[AbstractGuidance] | type[AbstractLanding]) -> None:
    """Let scenarios choose a subclass of `AbstractGuidance` with `guidance.law = name`.

    A subclass of `AbstractLanding` is chosen with `landing.law = name` instead.

    The law's fields become keys under that table. A field made with `key` has its units and bounds
    checked. Any other field takes a number in SI and radians, or a value with units, which is
    converted to those.

    A name can be registered again only by a new version of the same class, as in a notebook.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name) or name == "none":
        raise InputError(f"law {name!r}: not a usable name; use letters, digits and hyphens")
    lands = isinstance(law, type) and issubclass(law, AbstractLanding)
    (_landing_laws if lands else _entry_laws).register(name, law)


def law_name(law: object) -> str | None:
    """The name under which a user has registered this law's class, if any."""
    return next((name for name, kind in _registered.items() if kind is type(law)), None)


def schedule_name(law: object) -> str | None:
    """The name of a built-in law that only follows a schedule, as an optimum's law does."""
    for laws, name in ((_entry_laws, "scheduled-bank"), (_landing_laws, "scheduled-thrust")):
        if type(law) is laws[name]:
            return name
    return None


def landing_name(law: AbstractLanding) -> str:
    """The name by which a scenario chooses this law, or its class's name if it has none."""
    names = (*_landing_laws.built_in, *_landing_laws.registered)
    return next((x for x in names if _landing_laws[x] is type(law)), type(law).__name__)


def registered_laws() -> tuple[type, ...]:
    """The classes of the entry and landing laws that have been added to the built-in ones."""
    return tuple(_registered.values())


def _qualified_name(law: type) -> str:
    """The module and name of a class, which stay the same when the class is defined again."""
    return f"{law.__module__}:{law.__qualname__}"


@functools.cache
def _installed(group: str) -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group=group)}
