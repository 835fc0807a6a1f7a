"""The `selection` section: how the traits add up to one choice."""

from typing import Annotated

from pydantic import Field

from spats_cli.spec.base import Name, Section


class Selection(Section):
    index: dict[Name, float] = {}
    top: Annotated[int, Field(ge=1)] | None = None
