"""Traits' names, short enough for a heading."""

import re
from collections import Counter
from collections.abc import Iterable

# Breedbase ends each name with its term in the Crop Ontology: fresh root yield|CO_334:0000013.
_ONTOLOGY_TERM = re.compile(r"(?<=.)\|[A-Z][A-Z0-9_]*:\d+(?=$|@)")


def trait_label(trait: str) -> str:
    return _ONTOLOGY_TERM.sub("", trait)


def trait_labels(traits: Iterable[str]) -> dict[str, str]:
    """Traits that would get the same label keep their whole names."""
    labels = {trait: trait_label(trait) for trait in traits}
    counts = Counter(labels.values())
    return {trait: label if counts[label] == 1 else trait for trait, label in labels.items()}
