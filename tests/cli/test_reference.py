"""The generated reference describes every flag, config key, plugin option and public name."""

import argparse
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import eegdg
from eegdg.cli import key_help
from eegdg.cli.main import COMMANDS, main
from eegdg.cli.options_help import described_options
from eegdg.cli.plugin_help import plugin_options
from eegdg.config.load import defaults
from eegdg.config.merge import STAGE_KEYS
from eegdg.config.registry import GROUPS, distribution, entry_points, resolve, summary
from eegdg.config.shipped import shipped_configs
from eegdg.method.settings import init

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_a_description(command, monkeypatch):
    parsers = []
    monkeypatch.setattr(argparse.ArgumentParser, "print_help", lambda parser: parsers.append(parser))
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert parsers[0].description
    assert [action.dest for action in parsers[0]._actions if not action.help] == []


def test_every_config_key_has_a_description(capsys):
    keys = [key for group in key_help.key_groups() for key in group.keys]
    assert [key.name for key in keys if not key.meaning] == []
    assert set(key_help.TOP_LEVEL) == set(defaults())
    names = {key.name for key in keys}
    assert names >= {f"init.{key}" for key in init._KEYS} | {f"stages.NAME.{key}" for key in STAGE_KEYS}
    assert main(["list", "keys"]) == 0
    assert "batch.size (default: 32)\n      the number of trials" in capsys.readouterr().out


@pytest.mark.parametrize("group", GROUPS)
def test_every_plugin_and_option_has_a_description(group):
    lacking = []
    for name, points in entry_points(group).items():
        if distribution(points[0]) == "eegdg":
            plugin = resolve(group, name)
            assert summary(plugin), name
            lacking += [f"{name}.{each.name}" for each in plugin_options(group, plugin) if not each.meaning]
    assert lacking == []


def test_an_option_is_described_by_its_own_class_first_and_else_by_a_base_class():
    class Base:
        """A base.

        Parameters
        ----------
        size : int
            How large
            it is.
        rate : float
            The base's rate.
        """

    class Child(Base):
        """A child.

        rate, gain: how fast,
            and how much.
        """

        def __init__(self, size: int = 1, rate: float = 0.5, gain: float = 2, other: bool = False): ...

    meanings = [option.meaning for option in described_options(Child)]
    assert meanings == ["How large it is.", "how fast, and how much.", "how fast, and how much.", ""]


def test_every_shipped_config_says_what_it_is():
    assert [config.name for config in shipped_configs() if not config.summary] == []


def test_every_public_name_is_on_a_page():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.md"))
    assert set(re.findall(r"(?m)^::: eegdg\.(\w+)", pages)) >= set(eegdg.__all__) - {"__version__"}


@pytest.mark.parametrize(
    ("page", "wanted"),
    [
        ("commands", ["## eegdg live", "--threshold"]),
        ("config", ["**`optimizer.weight_decay`** (default `0.5`)", "**`executor.requeues`**"]),
        ("plugins-available", ["### riemannian", "**`per`** (default `session`): What one recording is."]),
        ("configs", ["### papers/prnet-deap", "### tasks/sleep"]),
    ],
)
def test_the_site_fills_each_stub(page, wanted):
    hook = runpy.run_path(str(ROOT / "scripts" / "docs_reference.py"))["on_page_markdown"]
    name = f"reference/{page}.md"
    stub = (ROOT / "docs" / name).read_text(encoding="utf-8")
    filled = hook(stub, SimpleNamespace(file=SimpleNamespace(src_uri=name)))
    assert filled.startswith(stub) and [text for text in wanted if text not in filled] == []
