"""Show the installed plugins and shipped configs, one of them in full, or the keys of a config."""

import argparse
import shutil
import sys
import textwrap
import warnings
from collections.abc import Sequence

from eegdg.config.registry import GROUPS, distribution, entry_points, resolve, summary
from eegdg.config.shipped import Shipped, shipped_configs
from eegdg.core.errors import UserError, unknown

Row = tuple[str, str, str]


def run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="eegdg list", description=__doc__)
    parser.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help=f"a plugin, module:Class, a config, or one of: {', '.join(GROUPS)}, configs, keys",
    )
    name = parser.parse_args(argv).name
    kinds = [*GROUPS, "configs"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what libraries say as they are imported
        if name == "keys":
            from eegdg.cli.key_help import keys_text

            _show(keys_text())
        elif name is None or name in kinds:
            for group in GROUPS:
                if name in (None, group):
                    _show(_table(group, _plugin_rows(group)))
            if name in (None, "configs"):
                _show(_table("configs", _config_rows()))
            _show("`eegdg list NAME` shows a plugin's options, defaults and needs, or a config's text.")
        else:
            _show("\n\n".join(_entries(name)))
    return 0


def _plugin_rows(group: str) -> list[Row]:
    rows = []
    for name, points in sorted(entry_points(group).items()):
        try:
            line = summary(resolve(group, name))
        except UserError as error:
            line = f"Unavailable. {error}"
        rows.append((name, ", ".join(sorted(map(distribution, points))), line))
    return rows


def _config_rows() -> list[Row]:
    return [(config.name, config.distribution, config.summary) for config in shipped_configs()]


def _table(title: str, rows: Sequence[Row]) -> str:
    names = max((len(name) for name, _, _ in rows), default=0)
    sources = max((len(source) for _, source, _ in rows), default=0)
    # In a pipe each entry keeps to one line, for grep.
    columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    lines = [f"{title}:"]
    for name, source, text in rows:
        start = f"  {name:<{names}}  {source:<{sources}}  "
        wrapped = textwrap.wrap(text, max(columns - len(start), 30))
        next_line = "\n" + " " * len(start)
        lines.append((start + next_line.join(wrapped)).rstrip())
    return "\n".join(lines) + "\n"


def _entries(name: str) -> list[str]:
    """Describe all that goes by `name`: `coral` is a loss, and the config `methods/coral`."""
    from eegdg.cli.plugin_help import describe, group_of

    if ":" in name:
        return [describe(group_of(name), name)]
    wanted = _plain(name.removesuffix(".yaml").removeprefix("configs/"))
    plugins = [(group, each) for group in GROUPS for each in entry_points(group)]
    entries = [describe(group, each) for group, each in plugins if wanted in _spellings(f"{group}/{each}")]
    entries += [_config_text(config) for config in shipped_configs() if wanted in _spellings(config.name)]
    if not entries:
        names = {*GROUPS, "configs", *(each for _, each in plugins), *(c.name for c in shipped_configs())}
        message = str(unknown("plugin or config", name, names)).partition(" Valid: ")[0]
        raise UserError(f"{message} `eegdg list` shows them all.")
    return entries


def _plain(name: str) -> str:
    return name.lower().replace("-", "_")


def _spellings(path: str) -> tuple[str, str]:
    return _plain(path), _plain(path.rpartition("/")[2])


def _config_text(config: Shipped) -> str:
    text = textwrap.indent(config.text.rstrip(), "  ")
    return f"{config.name}: config from {config.distribution}\n\n{text}"


def _show(text: str) -> None:
    """Print a text. Third parties write these, and the terminal may not know their characters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)
