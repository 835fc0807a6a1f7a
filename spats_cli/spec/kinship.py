"""The `kinship` section: where the genotypes' relationships come from."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from spats_cli.spec.base import Name, Section


class Kinship(Section):
    markers: Name | None = None
    pedigree: Name | None = None
    matrix: Name | None = None
    cross_validation: Annotated[int, Field(ge=2, le=100)] | None = None  # folds

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(map(bool, (self.markers, self.pedigree, self.matrix))) != 1:
            raise ValueError("needs exactly one of markers, pedigree and matrix.")
        return self
