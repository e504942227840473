"""A stored config means the same under later defaults."""

from pathlib import Path

import pytest

import eegdg
from eegdg.config import yaml_io
from eegdg.config.load import load_config, to_yaml
from eegdg.config.options import with_defaults
from eegdg.run.plan import make_plan

RELEASED = Path(__file__).parents[1] / "fixtures" / "format-1" / "run" / "config.yaml"


class Radius(eegdg.LossTerm):
    def __init__(self, radius: float = 1.0, band=(4, 8)):
        super().__init__()


class Short(eegdg.RecordingDataset):
    def __init__(self, **options):
        super().__init__(band=(8, 30), **{"window": (0, 2), **options})


def test_a_default_that_a_subclass_replaces_is_not_pinned_to_its_parents():
    plan = make_plan(load_config([{"data": {"name": Short}}]))
    again = make_plan(load_config([plan.pinned]))
    assert plan.pinned["data"]["sfreq"] == 100
    assert (again.dataset.recipe.window, again.dataset.recipe.band) == ((0, 2), (8, 30))


def settings(plan):
    """All that the stages train with, with each default written out."""
    specs = [(spec.key, spec.name, spec.weight, spec.optional, with_defaults(spec)) for spec in plan.specs]
    return specs, [(stage.optimizer, stage.scheduler, stage.selection) for stage in plan.method.stages]


def test_every_option_is_written_out_where_it_applies():
    stages = {"first": {"model": "shallow", "optimizer": "sgd"}, "second": {"losses": {"mmd": None}}}
    pinned = make_plan(load_config([{"losses": {"own": {"name": Radius}}, "stages": stages}])).pinned
    assert pinned["losses"]["own"].items() >= {"radius": 1.0, "band": [4, 8], "weight": 1.0}.items()
    assert pinned["stages"]["first"]["optimizer"]["momentum"] == 0.9
    assert "filters" in pinned["stages"]["first"]["model"]
    assert pinned["stages"]["second"]["losses"]["mmd"]["weight"] == 0.1
    assert pinned["data"]["band"] == [4, 38] and pinned["scheduler"]["warmup"] == 0.05


@pytest.mark.parametrize("name", ["methods/pretrain", "methods/knife", "tasks/p300", "papers/prnet-seed"])
def test_a_pinned_config_reads_back_as_the_same_run(name):
    plan = make_plan(load_config([name], [("data.path", "study")]))
    again = make_plan(load_config([yaml_io.parse(to_yaml(plan.pinned), name)]))
    assert again.pinned == plan.pinned and settings(again) == settings(plan)


def test_a_config_of_the_first_release_keeps_the_defaults_that_it_ran_with():
    old = yaml_io.read(RELEASED) | {
        "preprocess": {"align": {"name": "riemannian", "per": "session"}},
        "losses": {"mmd": {}, "robust": {"name": "groupdro"}},
        "adapt": {"tent": {}},
        "optimizer": {"name": "sgd", "lr": 0.01},
        "stages": {"first": {"optimizer": {"name": "adamw"}}, "second": {"losses": {"rsc": {}}}},
    }
    plan = make_plan(load_config([old]))
    first, second = plan.method.stages
    assert (first.optimizer.lr, first.optimizer.weight_decay) == (0.001, 0.01)
    assert (first.preprocess[0].options["damping"], first.preprocess[0].optional) == (0, False)
    mmd, robust, rsc = second.losses
    assert (mmd.weight, robust.options["eta"], rsc.options["features"]) == (1, 1, 1 / 3)
    assert plan.method.adapters[0].options["lr"] == 0.01
    assert (plan.config["data"]["reference"], plan.config["protocol"]["validation"]) == ("average", "auto")


def test_papers_keep_their_own_recipe_and_full_whitening():
    stage = make_plan(load_config(["papers/ensemble-curriculum-physionet"])).method.stages[0]
    assert (stage.batch.size, stage.optimizer.momentum, stage.trainer["max_epochs"]) == (64, 0.9, 120)
    assert stage.preprocess[0].options["damping"] == 0


@pytest.mark.parametrize(("method", "damping"), [("erm", 0.5), ("tangent-space", 0), ("spdnet", 0)])
def test_only_eegnet_asks_for_a_damped_alignment(method, damping):
    assert make_plan(load_config([f"methods/{method}"])).pinned["preprocess"]["align"]["damping"] == damping
