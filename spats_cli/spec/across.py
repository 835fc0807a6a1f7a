"""The `across` section: one analysis over several trials."""

from typing import Any, Literal

from spats_cli.spec.base import Name, OneOrMore, Section

StructureName = Literal["auto", "compound", "diagonal", "fa1", "fa2", "fa3"]


class Across(Section):
    structure: StructureName = "auto"
    by: OneOrMore[Name] = []
    exclude: OneOrMore[Name] = []

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return {"structure": value} if isinstance(value, str) else value
