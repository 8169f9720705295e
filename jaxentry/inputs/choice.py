"""Scenario tables in which one key, such as `model` or `law`, determines the other keys."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

from pydantic_core import core_schema

from jaxentry.inputs.declared import section_of
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.inputs.schema import KeyProblem, Section


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """Marks a table whose `key` selects one of the `variants`; the first is the default.

    A variant is a `Section`, or a model that declares its keys.

    A name on its own is short for a table that has only the selecting key. When an override selects
    another variant, only the `shared` keys are kept from the base scenario.
    """

    key: str
    variants: Mapping[str, type]
    shared: tuple[str, ...] = ()
    advice: str = ""  # Added to the error message for an unknown name.

    def spelled_out(self, value: Any) -> Any:
        return {self.key: value} if isinstance(value, str) else value

    def chosen(self, table: dict[str, Any]) -> Any:
        return table.get(self.key, next(iter(self.variants)))

    def variant(self, table: dict[str, Any]) -> type[Section] | None:
        name = self.chosen(table)
        known = isinstance(name, str) and name in self.variants
        return section_of(self.variants[name], self.key) if known else None

    def parse(self, table: object) -> Section:
        table = self.spelled_out(table)
        if not isinstance(table, dict):
            raise ValueError(f"expected a table, or one of {', '.join(self.variants)}")
        name, variant = self.chosen(table), self.variant(table)
        if variant is None:
            advice = suggest(str(name), self.variants) + (self.advice and f" ({self.advice})")
            raise KeyProblem(self.key, f"unknown {self.key} {name!r}; {advice}")
        for key in table:
            owner = None if key in variant.model_fields else self._owner(key)
            if owner:
                problem = f"does not apply to {name!r}; remove it, or set {self.key} = {owner!r}"
                raise KeyProblem(key, problem)
        return variant.model_validate({**table, self.key: name})

    def _owner(self, key: str) -> str | None:
        for name in self.variants:
            with contextlib.suppress(InputError):  # An installed law may be broken.
                if key in section_of(self.variants[name], self.key).model_fields:
                    return name
        return None

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)
