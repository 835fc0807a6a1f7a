"""Reads a YAML spec. Every scalar stays text until the schema asks for a number, so NO and 007 are names."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from spats_cli.common import limits
from spats_cli.common.errors import InputError
from spats_cli.common.files import decode, read_bytes
from spats_cli.spec.schema import Spec, explain

KeyPath = tuple[str | int, ...]
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")}
_PATH_KEYS = {"data", "layout", "markers", "pedigree", "matrix"}
_ESCAPED = re.compile("[\\x00-\\x1f\\x85\\xa0\\u2028\\u2029]")  # what \t, \n, \N, \_ and the like turn into
_BACKSLASHES = (
    "Between double quotes, a backslash starts an escape. Write the path with forward slashes, as C:/Users/me, "
    "or put it in single quotes."
)


@dataclass(frozen=True)
class SpecFile:
    """A valid spec, and where its keys were written."""

    spec: Spec
    path: Path | None = None
    marks: dict[KeyPath, tuple[int, int]] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def error(self, keys: KeyPath, message: str) -> InputError:
        return InputError(_located(self.path, self.marks, keys, message))


def _located(path: Path | None, marks: dict[KeyPath, tuple[int, int]], keys: KeyPath, message: str) -> str:
    place = str(path) if path else ""
    for end in range(len(keys), -1, -1):
        if keys[:end] in marks:
            place += ", line {}, column {}".format(*marks[keys[:end]])
            break
    name = ".".join(key for key in keys if isinstance(key, str))
    return ": ".join(part for part in (place, name, message) if part)


def validate(keys: Any, path: Path | None = None, marks: dict[KeyPath, tuple[int, int]] | None = None) -> SpecFile:
    try:
        return SpecFile(Spec.model_validate(keys), path, marks or {})
    except ValidationError as error:
        lines = dict.fromkeys(_located(path, marks or {}, *fault) for fault in explain(error))
        raise InputError("\n".join(lines)) from None


def read_spec(path: Path) -> SpecFile:
    text, _ = decode(read_bytes(path, limits.SPEC_BYTES), str(path))
    text = text.replace("\xa0", " ")  # as in a spec pasted from a web page
    builder = _Builder(path)
    try:
        builder.check_size(text)
        node = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        remedy = "Indent with spaces, close every bracket, and put names that hold : # [ ] , or * in quotes."
        if "double-quoted" in (error.context or "") and "escape" in (error.problem or ""):
            remedy = _BACKSLASHES
        raise builder.error(error.problem_mark, f"{error.problem}. {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: this is not a YAML text file. Write one with 'spats init DATA.csv'.") from None
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{path}, line 1: a spec needs the keys 'data' and 'traits'. Write one with 'spats init'.")
    return validate(builder.value(node, ()), path, builder.marks)


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.marks: dict[KeyPath, tuple[int, int]] = {}
        self.nodes = 0

    def error(self, mark: Any, message: str) -> InputError:
        return InputError(f"{self.path}, line {mark.line + 1}, column {mark.column + 1}: {message}")

    def check_size(self, text: str) -> None:
        """Walks the parser's events, which take no memory or recursion, before any tree is built."""
        depth = aliases = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            if depth > limits.YAML_DEPTH or aliases > limits.YAML_ALIASES:
                most = f"{limits.YAML_DEPTH} levels of nesting or {limits.YAML_ALIASES:,} aliases"
                raise self.error(event.start_mark, f"the spec is past the limit of {most}. Write it out flat.")

    def value(self, node: yaml.Node, keys: KeyPath) -> Any:
        self.nodes += 1
        if self.nodes > limits.YAML_NODES or len(keys) > limits.YAML_DEPTH:
            limit = f"the limit of {limits.YAML_NODES:,} values or {limits.YAML_DEPTH} levels"
            raise self.error(node.start_mark, f"the spec and its aliases expand past {limit}. Use fewer aliases.")
        if node.tag not in _PLAIN_TAGS:
            raise self.error(node.start_mark, f"the tag {node.tag} is not allowed. Remove it, or quote the value.")
        self.marks.setdefault(keys, (node.start_mark.line + 1, node.start_mark.column + 1))
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*keys, number)) for number, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys)
        if _PATH_KEYS & set(keys[-2:]) and self._is_garbled_path(node):
            raise self.error(node.start_mark, f"this path reads as {node.value!r}. {_BACKSLASHES}")
        unquoted = isinstance(node, yaml.ScalarNode) and not node.style
        return None if unquoted and isinstance(keys[-1], str) and node.value in ("", "~", "null") else node.value

    def _is_garbled_path(self, node: yaml.Node) -> bool:
        """As "D:\\trials" is, with a tab in it. A file may really have such a name."""
        is_escaped = getattr(node, "style", "") == '"' and _ESCAPED.search(node.value)
        return bool(is_escaped) and not os.path.exists(self.path.parent / node.value)

    def _mapping(self, node: yaml.MappingNode, keys: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.error(key.start_mark, "a key must be a name. Put it in quotes.")
            path = (*keys, key.value)
            if key.value in own:
                first = self.marks[path][0]
                raise self.error(key.start_mark, f"duplicate key '{key.value}', also on line {first}. Keep one.")
            self.marks[path] = (key.start_mark.line + 1, key.start_mark.column + 1)
            value = self.value(item, path)
            if key.value != "<<":
                own[key.value] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.error(key.start_mark, "'<<' merges a set of keys. Give it an alias of one.")
                merged = source | merged
        return merged | own
