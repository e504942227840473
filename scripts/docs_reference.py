"""The MkDocs hook that fills the stubs of docs/reference with what the code says of itself."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout, suppress
from typing import Any
from unittest.mock import patch

from eegdg.cli import plugin_help
from eegdg.cli.key_help import key_groups
from eegdg.cli.main import COMMANDS, main
from eegdg.cli.options_help import Described, described_options, without_options
from eegdg.config.registry import GROUPS, distribution, entry_points, resolve
from eegdg.config.shipped import shipped_configs
from eegdg.datasets.cached_dataset import CachedDataset


def on_page_markdown(markdown: str, page: Any, **others: Any) -> str:
    """Add to a stub the part of the reference that it stands for."""
    write = PAGES.get(page.file.src_uri)
    return "\n\n".join([markdown, *write()]) if write else markdown


def commands() -> Iterator[str]:
    for command in COMMANDS:
        printed, plain = io.StringIO(), patch.dict(os.environ, COLUMNS="100", NO_COLOR="1")
        with redirect_stdout(printed), plain, suppress(SystemExit):
            main([command, "--help"])
        yield f"## eegdg {command}\n\n```text\n{printed.getvalue()}```"


def config_keys() -> Iterator[str]:
    for group in key_groups():
        yield from (f"## {group.title}", group.about, _definitions(group.keys))


def plugins() -> Iterator[str]:
    of_every_dataset = described_options(CachedDataset)
    for group in GROUPS:
        yield f"## {group.capitalize()}"
        if group == "datasets":
            yield "Every dataset has these options. Its own entry shows those that it adds or changes."
            yield _definitions(of_every_dataset)
        for name, points in sorted(entry_points(group).items()):
            if distribution(points[0]) != "eegdg":
                continue
            plugin = resolve(group, name)
            options = plugin_help.plugin_options(group, plugin)
            yield f"### {name}"
            yield without_options(plugin_help.prose(plugin), [option.name for option in options])
            yield "Use " + re.sub(r"--\S+( (?!or )\S+)*", r"`\g<0>`", plugin_help.usage(group, name)) + "."
            yield _definitions([option for option in options if option not in of_every_dataset])
            if group not in ("datasets", "protocols", "tasks"):
                needs = plugin_help.needs(group, plugin)
                yield "" if needs == "nothing" else f"It needs `{needs}`."


def configs() -> Iterator[str]:
    shown = None
    for config in shipped_configs():
        if config.distribution != "eegdg":
            continue
        folder = config.name.partition("/")[0]
        if folder != shown:
            yield f"## {folder.capitalize()}"
            shown = folder
        yield f"### {config.name}\n\n```yaml\n{config.text.rstrip()}\n```"


def _definitions(options: Sequence[Described]) -> str:
    """Return a list with each option's default, meaning and type. A table would be too wide for the page."""
    lines = []
    for option in options:
        default = "required" if option.default == "(required)" else f"default `{option.default}`"
        takes = f" Type: `{option.type}`." if option.type else ""
        lines.append(f"- **`{option.name}`** ({default}): {option.meaning}{takes}")
    return "\n".join(lines)


PAGES = {
    "reference/commands.md": commands,
    "reference/config.md": config_keys,
    "reference/plugins-available.md": plugins,
    "reference/configs.md": configs,
}
