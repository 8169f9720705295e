"""Tables whose keys depend on one of them, such as `model` or `law`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from pydantic_core import core_schema

from jaxentry.io.errors import suggest
from jaxentry.io.schema.base import KeyProblem, Section


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """Marks a table whose `key` picks among `variants`; the first is the default.

    A bare name is short for a table with only that key. When an override picks another variant,
    only the `shared` keys of the base carry over.
    """

    key: str
    variants: Mapping[str, type[Section]]
    shared: tuple[str, ...] = ()

    def spelled_out(self, value: Any) -> Any:
        return {self.key: value} if isinstance(value, str) else value

    def chosen(self, table: dict[str, Any]) -> Any:
        return table.get(self.key, next(iter(self.variants)))

    def variant(self, table: dict[str, Any]) -> type[Section] | None:
        name = self.chosen(table)
        return self.variants.get(name) if isinstance(name, str) else None

    def parse(self, table: Any) -> Section:
        table = self.spelled_out(table)
        if not isinstance(table, dict):
            raise ValueError(f"expected a table, or one of {', '.join(self.variants)}")
        name, variant = self.chosen(table), self.variant(table)
        if variant is None:
            raise KeyProblem(
                self.key, f"unknown {self.key} {name!r}; {suggest(str(name), self.variants)}"
            )
        for key in table:
            owners = [other for other, v in self.variants.items() if key in v.model_fields]
            if owners and name not in owners:
                problem = (
                    f"does not apply to {name!r}; remove it, or set {self.key} = {owners[0]!r}"
                )
                raise KeyProblem(key, problem)
        return variant.model_validate({**table, self.key: name})

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)
