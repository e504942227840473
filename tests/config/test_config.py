import random

import pytest
import yaml

from eegdg import UserError
from eegdg.cli.arguments import ConfigParser
from eegdg.config import yaml_io
from eegdg.config.load import defaults, load_config, to_yaml
from eegdg.config.merge import of_stage
from eegdg.config.shipped import shipped_configs


def flags(*words):
    return ConfigParser("fit", "").parse(words)[1]


def test_later_layers_win_and_flags_come_last():
    config = flags(
        "--model.members=3", "--config", "methods/ensemble-curriculum", "--trainer.max_epochs", "5"
    )
    assert config["model"] == {"name": "eegnet", "variant": "ensemble", "members": 3}
    assert config["trainer"]["max_epochs"] == 5
    assert config["losses"]["ensemble_distillation"] == {"weight": 0.7}


def test_a_new_name_drops_earlier_options_in_any_order_of_flags():
    for words in (["--model.name=shallow", "--model.filters=4"], ["--model.filters=4", "--model=shallow"]):
        assert flags(*words)["model"] == {"name": "shallow", "filters": 4}
    assert flags("--optimizer=sgd", "--optimizer=adamw")["optimizer"] == defaults()["optimizer"]
    assert flags("--preprocess.align.name=euclidean")["preprocess"]["align"] == {"name": "euclidean"}


def test_the_access_cap_outlives_a_change_of_protocol():
    config = load_config([{"protocol": {"access": "none", "folds": 3}}, {"protocol": "cross_session"}])
    assert config["protocol"] == {"name": "cross_session", "access": "none"}


def test_a_bare_key_means_defaults_and_false_removes():
    assert load_config([yaml_io.parse("losses:\n  coral:\n", "")])["losses"] == {"coral": {}}
    assert flags("--losses.coral")["losses"] == {"coral": {}}
    assert flags("--config=methods/coral", "--losses.coral=false")["losses"] == {"coral": False}
    assert load_config([{"losses": ["coral", {"name": "mmd", "weight": 2}]}])["losses"] == {
        "coral": {},
        "mmd": {"weight": 2},
    }


def test_an_option_is_replaced_whole_unless_the_key_goes_inside_it():
    first = {"data": {"name": "files", "events": {"T1": "left", "T2": "right"}}}
    assert load_config([first, {"data": {"events": {"a": "b"}}}])["data"]["events"] == {"a": "b"}
    assert load_config([first], [("data.events.T2", "feet")])["data"]["events"] == {
        "T1": "left",
        "T2": "feet",
    }


def test_a_layer_orders_the_plugins_that_it_names():
    config = load_config([{"preprocess": {"phase": None, "align": None}}])
    assert list(config["preprocess"]) == ["phase", "align"]


def test_a_later_trainer_argument_reaches_every_stage():
    staged = {"trainer": {"max_epochs": 9}, "stages": {"a": {"trainer": {"max_epochs": 4}}, "b": None}}

    def epochs(config):
        return [of_stage(config, name, defaults())["trainer"]["max_epochs"] for name in "ab"]

    assert epochs(load_config([staged])) == [4, 9]
    assert epochs(load_config([staged], [("trainer.max_epochs", 2)])) == [2, 2]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("010", "010"),
        ("1-20", "1-20"),
        ("[01, 2]", ["01", 2]),
        ("1e-3", 0.001),
        ("no", "no"),
        ("12:30", "12:30"),
        ("null", None),
        ("{subject}/run {run} #1.edf", "{subject}/run {run} #1.edf"),
        ("{subject}", "{subject}"),
        ("C:\\data\\a: b.edf", "C:\\data\\a: b.edf"),
        ("{T1: left, 769: on}", {"T1": "left", "769": "on"}),
    ],
)
def test_values_of_flags(word, value):
    assert flags(f"--data.x={word}")["data"]["x"] == value


CLEAN = 'data:\n  name: files\n  events: {T1: "left", T2: café}\nlosses:\n  coral:\n    weight: 0.5\n'


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace('"left"', "\u201cleft\u201d").encode(),
        CLEAN.replace("data", "Data").replace("files", "FILES").replace("coral", "CORAL").encode(),
        f"---\n# mine\n\n{CLEAN}\n---\n".encode(),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "mine.yaml").write_bytes(saved)
    assert load_config([tmp_path / "mine.yaml"]) == load_config([yaml.safe_load(CLEAN)])


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(25))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seeds: [0]\nseeds: [1]", "line 2.*'seeds' appears twice"),
        ("model: {name: eegnet", "not valid YAML"),
        ("- a\n- b", "must be a mapping"),
        ("seeds: " + "[" * 5000 + "]" * 5000, "32 levels"),
        (BOMB, "100000 values"),
        ("seeds: &me [*me]", "32 levels"),
        ("seeds: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("include: mine.yaml", "includes itself"),
        ("trainr: {}", "Did you mean 'trainer'"),
        ("cache: ${nowhere}", "cache cannot be resolved"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "mine.yaml").write_text(content)
    with pytest.raises(UserError, match=message):
        load_config([tmp_path / "mine.yaml"])


def test_interpolation_sees_the_last_value(monkeypatch):
    monkeypatch.setenv("MY_CACHE", "somewhere")
    layer = {"losses": {"curriculum": {"weight": "${model.members}"}}, "cache": "${oc.env:MY_CACHE}"}
    config = load_config([layer], [("model.members", 5)])
    assert (config["losses"]["curriculum"]["weight"], config["cache"]) == (5, "somewhere")


@pytest.mark.slow
def test_any_stack_of_shipped_configs_reads_back_from_its_printed_form():
    names, draw = [config.name for config in shipped_configs()], random.Random(0)
    stacks = [[name] for name in names] + [draw.sample(names, 3) for _ in range(60)]
    for stack in stacks:
        config = load_config(stack, [("data.subjects", ["010", "1e3", "no", "\\${x}"])])
        again = load_config([yaml_io.parse(to_yaml(config), "")])
        assert again == config, stack
        assert list(again["preprocess"]) == list(config["preprocess"]), stack
        assert yaml.safe_load(to_yaml(config))["data"]["subjects"][:3] == ["010", "1e3", "no"]


def test_every_shipped_config_has_a_summary():
    assert [config.name for config in shipped_configs() if not config.summary] == []


@pytest.mark.parametrize(
    ("flag", "right", "value"),
    [
        ("lr", "optimizer.lr", "0.5"),
        ("learning-rate", "optimizer.lr", "0.5"),
        ("epochs", "trainer.max_epochs", "3"),
        ("max_epochs", "trainer.max_epochs", "3"),
        ("batch_size", "batch.size", "8"),
        ("subjects", "data.subjects", "4"),
        ("subject", "data.subjects", "4"),
        ("folds", "protocol.folds", "3"),
        ("seed", "seeds", "3"),
        ("stages.first.lr", "stages.first.optimizer.lr", "0.5"),
    ],
)
def test_a_key_without_its_section_gets_advice_that_works(flag, right, value):
    with pytest.raises(UserError, match=f"Did you mean '{right}'"):
        flags(f"--{flag}={value}")
    assert flags(f"--{right}={value}") != flags()


def test_a_path_alone_means_the_users_files():
    assert flags("--data.band=[8, 30]", "--data.path=study")["data"] == {
        "name": "files",
        "band": [8, 30],
        "path": "study",
    }
    assert flags("--config=data/deap", "--data.path=study")["data"]["name"] == "deap"
    with pytest.raises(UserError, match="path needs a value"):
        flags("--data.path", "--jobs=2")
