"""Plugins from other distributions and from loose modules, in `eegdg list` and in runs."""

import sys

import pytest

import eegdg
from eegdg.cli.main import main
from eegdg.config.registry import GROUPS, entry_points
from eegdg.config.shipped import shipped_configs

TINY = {
    "include": ["methods/erm"],
    "data": {"subjects": 3, "sessions": 1, "trials": 8, "channels": 3},
    "protocol": {"folds": 2, "validation": 0},
    "selection": "last",
    "trainer": {"max_epochs": 2},
}
BARE = """
import eegdg

class MyLoss(eegdg.LossTerm):
    def forward(self, step):
        return step.outputs.logits[:, 0].mean()
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution as pip would."""

    def forget():
        entry_points.cache_clear()
        shipped_configs.cache_clear()

    def add(name, source, loss):
        info = tmp_path / name / f"{name}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[eegdg.losses]\n{loss} = {name}:MyLoss\n")
        (info.parent / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(info.parent)
        monkeypatch.delitem(sys.modules, name, raising=False)
        forget()

    yield add
    forget()


@pytest.fixture
def shown(capsys):
    def run(*arguments, status=0):
        assert main(["list", *arguments]) == status
        return "".join(capsys.readouterr())

    return run


def line_of(name, text):
    return next(line for line in text.splitlines() if line.split()[:1] == [name])


@pytest.mark.slow
def test_a_loose_class_with_only_forward_changes_a_run_by_its_weight(tmp_path, monkeypatch):
    (tmp_path / "loose_module.py").write_text(BARE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def p_left(name, **losses):
        return eegdg.fit(TINY, out=name, losses=losses).predictions["p_left_hand"]

    plain, off = p_left("plain"), p_left("off", mine={"name": "loose_module:MyLoss", "weight": 0})
    assert plain.equals(off)
    assert p_left("on", mine={"name": "loose_module:MyLoss", "weight": 5}).mean() < plain.mean()


@pytest.mark.parametrize("source", ["import not_installed_anywhere", "def broken(:", "NotMyLoss = 1"])
def test_a_plugin_that_fails_to_import_breaks_only_runs_that_name_it(install, shown, tmp_path, source):
    install("faulty", source, "wobbly")
    assert eegdg.fit(TINY, "methods/mdm", out=tmp_path / "other").complete
    with pytest.raises(eegdg.UserError, match="'wobbly' from faulty fails to import"):
        eegdg.fit(TINY, out=tmp_path / "named", losses={"wobbly": {}})
    assert not (tmp_path / "named").exists()
    assert "fails to import" in line_of("wobbly", shown("losses"))
    assert "from faulty fails to import" in shown("wobbly", status=2)


def test_two_distributions_that_claim_a_name_are_both_named(install, shown, tmp_path):
    install("first_lab", BARE, "twin")
    install("second_lab", BARE, "twin")
    with pytest.raises(eegdg.UserError, match=r"first_lab .* and second_lab"):
        eegdg.fit(TINY, out=tmp_path / "run", losses={"twin": {}})
    assert "first_lab, second_lab" in line_of("twin", shown("losses"))
    assert isinstance(eegdg.create("losses", "second_lab:MyLoss"), eegdg.LossTerm)


def test_a_third_partys_plugin_is_listed_with_its_distribution(install, shown):
    install("third_lab", BARE.replace("    def", '    """Lower a logit.\n\n    More."""\n    def'), "lower")
    assert line_of("lower", shown("losses")).split(None, 1)[1].split("  ")[0] == "third_lab"
    assert line_of("lower", shown("losses")).endswith("Lower a logit.")
    assert "Options: none" in shown("lower")


def test_the_list_has_every_plugin_and_config(shown):
    text = shown()
    for name in (name for group in GROUPS for name in entry_points(group)):
        assert len(line_of(name, text).split()) > 2
    for config in shipped_configs():
        assert config.summary
        assert line_of(config.name, text).endswith(config.summary)


@pytest.mark.parametrize("group", GROUPS)
def test_every_plugin_can_be_described(shown, group):
    listing = shown(group)
    for name in entry_points(group):
        if "Unavailable" not in line_of(name, listing):
            assert shown(f"{group}/{name}").startswith(f"{name}: {GROUPS[group]} from ")


def test_one_plugin_is_shown_with_options_defaults_and_needs(shown):
    text = shown("tsmnet")
    assert line_of("kernel", text).split() == ["kernel", "25", "int", ">", "0"]
    assert "Needs: trials_per_domain=4, access=transductive, signal=true" in text
    assert "n_channels" not in text
    assert "methods/tsmnet: config from eegdg" in text
    assert "(required)" in line_of("architecture", shown("braindecode"))
    assert "Needs: teacher=teacher" in shown("teacher_mse")
    assert "coral: loss" not in shown("methods/coral")
    assert shown("Tangent-Space") == shown("tangent_space")
    assert shown("eegdg_methods.transforms.mirror:Mirror").startswith(
        "eegdg_methods.transforms.mirror:Mirror: transform\n"
    )


@pytest.mark.parametrize(
    "name, message",
    [
        ("corl", "Did you mean 'coral'?"),
        ("", "Unknown plugin or config ''"),
        ("no_such_module:Thing", "No module named 'no_such_module'"),
        ("math:pi", "not a plugin's class"),
    ],
)
def test_a_wrong_name_is_explained(shown, name, message):
    assert message in shown(name, status=2)
