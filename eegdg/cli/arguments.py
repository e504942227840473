"""Flags for the commands that take a config: `--config` repeated, and any key as `--a.b=value`."""

import argparse
import re
import shlex
from collections.abc import Sequence
from typing import Any, NoReturn

from eegdg.config import yaml_io
from eegdg.config.load import Request
from eegdg.config.merge import Config
from eegdg.core.errors import UserError

KEYS_HELP = """\
Any config key is a flag too, and its value is YAML:
  --data.subjects=1-20  --model.members=7  --losses.coral.weight=0.5  --seeds='[0, 1, 2]'
  --trainer.max_epochs=30  --trainer.devices=2  --jobs=2  --logger=wandb  --final=true
`eegdg list keys` shows the keys. `eegdg list` shows the plugins and shipped configs,
and `eegdg list NAME` the options of one."""


class Parser(argparse.ArgumentParser):
    """A parser whose complaints are one message, like every other mistake."""

    def __init__(self, command: str, description: str, epilog: str | None = None) -> None:
        super().__init__(
            prog=f"eegdg {command}",
            description=description,
            epilog=epilog,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    def parse_with_keys(self, argv: Sequence[str]) -> tuple[argparse.Namespace, list[tuple[str, Any]]]:
        """Return the command's own arguments, and every other flag as a config key with its value."""
        own, overrides = split(argv, [flag for action in self._actions for flag in action.option_strings])
        return self.parse_args(own), overrides

    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. See `{self.prog} --help`.")


class ConfigParser(Parser):
    def __init__(self, command: str, description: str) -> None:
        super().__init__(command, description, KEYS_HELP)
        self.add_argument(
            "-c",
            "--config",
            action="append",
            default=[],
            help="a YAML file or a shipped name; may be repeated",
        )

    def parse(self, argv: Sequence[str]) -> tuple[argparse.Namespace, Config]:
        """The command's own arguments, and the config that the others make."""
        arguments, request = self.parse_request(argv)
        return arguments, request.config()

    def parse_request(self, argv: Sequence[str]) -> tuple[argparse.Namespace, Request]:
        """The command's own arguments, and what the others set."""
        arguments, overrides = self.parse_with_keys(argv)
        return arguments, Request.read(arguments.config, overrides)


def split(argv: Sequence[str], flags: Sequence[str]) -> tuple[list[str], list[tuple[str, Any]]]:
    """The words that belong to `flags` or are positional, and the config keys with their values."""
    own, overrides, words = [], [], list(argv)
    while words:
        word = words.pop(0)
        key, equals, value = word.partition("=")
        if not word.startswith("--") or key in flags:
            own.append(word)
            continue
        if not re.fullmatch(r"--[^.]+(\.[^.]+)*", key):
            raise UserError(f"{word} is not a flag. Write a config key as --section.key=value.")
        if not equals:
            value = words.pop(0) if words and not words[0].startswith("--") else "true"
        if key.endswith(".path") and value == "true":
            raise UserError(
                f"{key} needs a value: a folder, or a pattern such as {key}='study/S{{subject}}.edf'."
            )
        overrides.append((key[2:], value_of(value, key)))
    return own, overrides


def value_of(word: str, flag: str) -> Any:
    """A flag's value. What is neither a list, a mapping nor a single YAML scalar is text, as paths are."""
    bracketed = re.fullmatch(r"(?s)\s*(\[.*\]|\{.*:.*\}|\{\s*\})\s*", word)
    if not bracketed and not re.fullmatch(r"[-+.\w~]*|'.*'|\".*\"", word):
        unclosed = re.match(r"\s*(\[[^\]]*|\{[^}]*)$", word)
        if unclosed:
            raise UserError(f"{flag}={word} lacks its closing bracket. Put the whole value in quotes.")
        return word
    return word if word in ("-", "~", "---", "...") else yaml_io.parse(word, f"The value of {flag}")


def command_line(command: str, argv: Sequence[str]) -> str:
    return shlex.join(["python", "-m", "eegdg", command, *argv])
