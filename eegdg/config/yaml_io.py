"""YAML as people save it, read so that `010` and `no` stay text."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from eegdg.core.errors import UserError
from eegdg.runtime.files import decode

MOST_BYTES, MOST_DEPTH, MOST_VALUES = 1_000_000, 32, 100_000
_TOO_DEEP = f"it nests more than {MOST_DEPTH} levels deep"
_SCALARS = {
    "null": r"(?i:~|null|)",
    "bool": r"(?i:true|false)",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9](?:[0-9]*)[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                problem = (
                    f"'{key.value}' appears twice" if isinstance(key.value, str) else "a key is not text"
                )
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=deep) for key, value in node.value}


@dataclass
class _Collection:
    """A list or mapping being measured. Each node in it counts `share`: a key and its value make one."""

    anchor: str | None
    values_before: float
    share: float
    levels: int = 1


class _Dumper(yaml.SafeDumper):
    """Quotes what either this module or a stock YAML reader would not take for text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


for _tag, _pattern in _SCALARS.items():
    for _kind in (_Loader, _Dumper):
        _kind.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)


def read(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UserError(f"The config {path} cannot be read: {error.strerror}.") from None
    if len(raw) > MOST_BYTES:
        raise UserError(f"The config {path} is larger than {MOST_BYTES} bytes. Is it a config?")
    return parse(decode(raw), f"The config {path}")


def parse(text: str, origin: str) -> Any:
    """Plain dicts, lists and scalars. Every key is text."""
    text = text.replace("\u00a0", " ").replace("\u200b", "").rstrip("\x1a")
    if "\t" in text:
        text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].replace("\t", "    "), text).replace("\t", " ")
    # Word processors curl the quotes around a value.
    text = re.sub(r"(?m)(^|[\s\[{,])[“„]([^“„”\"\n]*)[”“](?=\s*($|[,\]}#:]))", r'\1"\2"', text)
    text = re.sub(r"(?m)(^|[\s\[{,])\u2018([^\u2018\u2019'\n]*)\u2019(?=\s*($|[,\]}#:]))", r"\1'\2'", text)
    try:
        _check_size(text)
        nodes = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
        if len(nodes) > 1:
            raise yaml.YAMLError("it holds several documents")
        if not nodes:
            return None
        return _Loader("").construct_document(nodes[0])
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        problem = str(getattr(error, "problem", error)).replace("exceeded maximum nesting depth", _TOO_DEEP)
        raise UserError(f"{origin} is not valid YAML{where}: {problem}.") from None


def dump(config: Any) -> str:
    return yaml.dump(
        config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )


def _check_size(text: str) -> None:
    """Refuse a text past the limits before anything is built, with the much faster parser of libyaml.

    An alias counts as all that it stands for, since a few lines of them can stand for billions of values.
    """
    values = 0.0
    around: list[_Collection] = []
    anchored: dict[str | None, tuple[float, int]] = {}
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        levels = 0
        if isinstance(event, yaml.CollectionEndEvent):
            done = around.pop()
            levels = done.levels
            anchored[done.anchor] = values - done.values_before, levels
        elif isinstance(event, yaml.NodeEvent):
            is_alias = isinstance(event, yaml.AliasEvent)
            held, levels = anchored.get(event.anchor, (0, 0)) if is_alias else (0, 0)
            values += held + (around[-1].share if around else 1)
            if isinstance(event, yaml.CollectionStartEvent):
                share = 0.5 if isinstance(event, yaml.MappingStartEvent) else 1
                around.append(_Collection(event.anchor, values, share))
                anchored[event.anchor] = 0, MOST_DEPTH  # until it ends, an alias to it would be endless
        if around:
            around[-1].levels = max(around[-1].levels, levels + 1)
        if len(around) + levels >= MOST_DEPTH:
            raise yaml.YAMLError(_TOO_DEEP)
        if values > MOST_VALUES:
            raise yaml.YAMLError(f"it has more than {MOST_VALUES} values")
