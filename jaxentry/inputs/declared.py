"""Models whose fields are their scenario keys, so that each key is declared only once.

The schema of a model's table is generated from its fields. A built-in model may also define these
optional hooks:

- `parallel_keys`: the names of equally long lists, to be sorted in ascending order of the first;
- `other_keys`: a `Section` of keys that are not fields;
- `default_keys(table)`: returns the table as written, plus any defaults that depend on its content;
- `check_keys(keys)`: raises `KeyProblem` if the validated keys conflict;
- `derive(keys, context)`: returns values for fields, from the keys and the rest of the scenario;
- `defaults(context, said)`: the fields of `derive` that follow other numbers. It is traced again
  whenever those numbers change; see `scenario.derivation`.
"""

import dataclasses
import functools
import math
import re
import warnings
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args, get_origin

import equinox as eqx
import jax
import numpy as np
import pydantic

from jaxentry.inputs import units
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import Quantity, Section, array
from jaxentry.numerics import flat

_REQUIRED: Any = ...
_PLAINLY_SI = ("1", "g", "m", "m/s", "rad", "s")  # These are not worth parsing.


class _Key(NamedTuple):
    kind: Any
    default: Any

    @property
    def quantity(self) -> Quantity | None:
        """The units and bounds of its number, or of each in its list."""
        kind = get_args(self.kind)[0] if get_origin(self.kind) is list else self.kind
        return next((x for x in get_args(kind) if isinstance(x, Quantity)), None)


def key(
    kind: Any = "1",
    default: Any = _REQUIRED,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> Any:
    """Declare a field of a law as a scenario key with units, a default and bounds.

    `kind` is the SI unit in which the field is held, such as "rad" or "m/s". Use "1" for a pure
    number, and "g" for a load. `default` is written as in a scenario file. If it is a list, the key
    takes a list; if it is omitted, the key is required.

    `least` and `most` are the minimum and the maximum, and `above` is an exclusive lower bound. The
    bounds are in SI units, except that angles are in degrees.

    A docstring on the line after the field becomes the key's meaning in the editor's schema:

        bank: float = key("rad", "40 deg", least=0, most=180)
        '''The bank magnitude that the law holds.'''
    """
    if isinstance(kind, str):
        _require_si(kind)
        kind = Annotated[float, Quantity(kind, above, least, most)]
        kind = list[kind] if isinstance(default, list) else kind

    def built_default() -> Any:
        if default is None:
            return None
        try:
            return build(pydantic.TypeAdapter(_annotation(kind)).validate_python(default), None)
        except pydantic.ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(f"a key's default: {cause}") from None

    given: Any = {} if default is _REQUIRED else {"default_factory": built_default}
    return eqx.field(kw_only=True, metadata={"key": _Key(kind, default)}, **given)


def _require_si(unit: str) -> None:
    """A law computes with the field as it is, so any other unit would give a wrong flight."""
    if unit in _PLAINLY_SI:
        return
    try:
        size = units.any_to_si("1 " + re.sub(r"\bg\b", "m/s^2", unit))  # A load stays in g.
    except ValueError as error:
        raise InputError(f"key: {error}") from None
    if not math.isclose(size, 1):
        raise InputError(
            f'key: {unit!r} is not an SI unit; declare one such as "rad" or "m/s", and write only '
            "the default in your own"
        )


@dataclasses.dataclass(frozen=True)
class AnyQuantity(Quantity):
    """A number, or nested lists of numbers, with no declared unit. Any unit is converted to SI."""

    shape: tuple[int, ...] | None = None

    def to_si(self, value: object) -> float:
        return units.any_to_si(value)

    def parse(self, value: object) -> Any:
        def numbers(item: object) -> float | list:
            return [numbers(x) for x in item] if isinstance(item, list) else self.to_si(item)

        try:
            shape = np.shape(np.array(value, dtype=str))
        except ValueError:
            raise ValueError("its rows differ in length; fill them out") from None
        if self.shape is not None and shape != self.shape:
            raise ValueError(
                f"expected a list of {self.shape[0]} numbers" if self.shape else "expected a number"
            )
        return numbers(value)


class _Declared(Section):
    declared_by: ClassVar[type]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, table: object) -> object:
        fill = hook(cls.declared_by, "default_keys")
        return fill(table) if fill and isinstance(table, dict) else table

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        names = hook(self.declared_by, "parallel_keys")
        if names:
            self.sorted_by(*names)
        check = hook(self.declared_by, "check_keys")
        if check:
            check(self)
        return self


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("jaxentry.")


@functools.cache
def section_of(model: type, selector: str | None = None) -> type[Section]:
    """The `Section` that validates a model's keys, including the `selector` key that chooses it."""
    if issubclass(model, Section):
        return model
    fields: dict[str, Any] = {selector: (str, ...)} if selector else {}
    for field in dataclasses.fields(model):
        declared = field.metadata.get("key")
        kind = _annotation(declared.kind) if declared else _plain_kind(model, field)
        if declared:
            fields[field.name] = kind | None if declared.default is None else kind, declared.default
        elif kind is not None:
            required = field.default is field.default_factory is dataclasses.MISSING
            fields[field.name] = (kind, ...) if required else (kind | None, _plain_default(kind))
    bases = (_Declared, *filter(None, [hook(model, "other_keys")]))
    with warnings.catch_warnings(action="ignore"):  # A user's key may shadow a name of pydantic's.
        section = pydantic.create_model(model.__name__, __base__=bases, **fields)
    section.declared_by = model
    return section


def build(value: Any, context: object) -> Any:
    """Convert a validated value: a table becomes its model, and a number or list an array."""
    if not isinstance(value, _Declared):
        return array(value) if isinstance(value, float | list) else value
    model, fields = value.declared_by, {}
    for field in dataclasses.fields(model):
        if "key" in field.metadata:
            fields[field.name] = build(getattr(value, field.name), context)
        elif field.name in type(value).model_fields:
            fields[field.name] = _plain_value(field, getattr(value, field.name), context)
    names = hook(model, "parallel_keys")
    if names:
        fields |= value.sorted_by(*names)
    derive = hook(model, "derive")
    if derive:
        fields |= derive(value, context)
    return model(**fields)


def own_fields(model: type) -> list[dataclasses.Field]:
    """The fields that a user's class adds to any that it inherits from a built-in one."""
    built_in = (vars(x).get("__dataclass_fields__", ()) for x in model.__mro__ if is_built_in(x))
    inherited = set().union(*built_in)
    return [field for field in dataclasses.fields(model) if field.name not in inherited]


def own_quantities(model: type) -> dict[str, Quantity]:
    """The units and bounds of those of the `own_fields` that `key` has declared."""
    declared = {field.name: field.metadata.get("key") for field in own_fields(model)}
    return {name: x.quantity for name, x in declared.items() if x and x.quantity}


def hook(model: type, name: str) -> Any:
    """A built-in model's hook (see the module's docstring), or None.

    An attribute that a user's class defines is ignored, because its name may be a coincidence.
    """
    owner = next((kind for kind in model.__mro__ if name in vars(kind)), None)
    return getattr(model, name) if owner and is_built_in(owner) else None


def _annotation(kind: Any) -> Any:
    if isinstance(kind, type):
        return section_of(kind) if issubclass(kind, eqx.Module) else kind
    return Annotated[Any, kind] if dataclasses.is_dataclass(kind) else kind


def _default(field: dataclasses.Field) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default


def _has_keys(value: object) -> bool:
    return isinstance(value, eqx.Module) and any(
        "key" in field.metadata for field in dataclasses.fields(value)
    )


def _plain_kind(model: type, field: dataclasses.Field) -> Any:
    """The type of the key for a user's field that was declared without `key`.

    The result is None if a scenario file cannot set the field.
    """
    if field not in own_fields(model) or not field.init or field.name.startswith("_"):
        return None
    for kind, strict in ((bool, pydantic.StrictBool), (int, pydantic.StrictInt), (str, str)):
        if field.type in (kind, kind.__name__):
            return strict
    default = _default(field)
    if _has_keys(default):
        return section_of(type(default))
    if isinstance(default, int | float):
        return Annotated[Any, AnyQuantity("1", shape=())]
    if default is None or eqx.is_array(default):
        return Annotated[Any, AnyQuantity("1")]
    size = 0 if field.metadata.get("static") else flat.ravel(default).size
    return Annotated[Any, AnyQuantity("1", shape=(size,))] if size else None


def _plain_default(kind: object) -> dict | None:
    return {} if isinstance(kind, type) and issubclass(kind, Section) else None


def _plain_value(field: dataclasses.Field, given: Any, context: object) -> Any:
    default = _default(field)
    if isinstance(given, _Declared):
        changes = {name: build(getattr(given, name), context) for name in given.model_fields_set}
        return dataclasses.replace(default, **changes)
    value = default if given is None else given
    if field.metadata.get("static") or field.type in (int, "int") or isinstance(value, bool | str):
        return value
    if given is not None and not flat.is_plain(default):
        return flat.unravel(default, array(given))
    if isinstance(value, int) or (given is not None and isinstance(value, list)):
        return array(value)
    return jax.tree.map(lambda x: array(x) if isinstance(x, float) else x, value)
