"""Writes a spec as commented YAML."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from spats_cli.common.text import printable

_BARE = re.compile(r"[A-Za-z_][\w./-]*", re.A)
_REMARKS = {
    "data": "a path, a glob or a list, relative to this file",
    "layout": "joined to the data on the plot id",
    "columns": "which column fills each role",
    "exclude": "plots with these values are left out",
    "repeats": "for a plot that was measured several times: mean, first or last",
    "traits": "where less is better, write {name: NAME, better: lower}",
    "trials": "these trials differ in design",
    "model.genotype": "both gives BLUEs and BLUPs; or fixed, random, none",
    "model.fixed": "factors, such as replicates; a:b is an interaction",
    "model.random": "row and col are the field's; add incomplete blocks",
    "model.checks": "fixed effects in the random fit, and the standard for vs_checks",
    "model.spatial": "psanova, sap, sap_anova, additive, ar1 or none",
}


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    if _BARE.fullmatch(value) and yaml.safe_load(value) == value:
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1 << 20).strip()


def _line(text: str, path: str) -> str:
    return f"{text:<34} # {_REMARKS[path]}" if path in _REMARKS else text


def _lines(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from ("", _line(f"{key}:", key))
            yield from (_line(f"  {_flow(name)}: {_flow(item)}", f"{key}.{name}") for name, item in value.items())
        elif isinstance(value, list):
            yield from ("", _line(f"{key}:", key), *(f"  - {_flow(item)}" for item in value))
        else:
            yield _line(f"{key}: {_flow(value)}", key)


def _comment(paragraphs: Sequence[str]) -> list[str]:
    return [f"# {line}" for paragraph in paragraphs for line in textwrap.wrap(printable(paragraph), 110)]


def spec_text(keys: Mapping[str, Any], above: Sequence[str], below: Sequence[str] = ()) -> str:
    """Empty keys are left out. `above` and `below` are comments."""
    lines = [*_comment(above), *_lines({key: value for key, value in keys.items() if value}), "", *_comment(below)]
    return "\n".join(lines).rstrip() + "\n"
