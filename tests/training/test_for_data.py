"""What the data and the task decide: the choice of epoch, class weights, frequencies and alignment."""

from pathlib import Path

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import eegdg
from eegdg.config.load import load_config
from eegdg.core.notices import collected
from eegdg.method.from_config import make_method
from eegdg.run.plan import make_plan
from eegdg.run.run import open_run
from eegdg.training.fit_fold import FoldTraining

ROW = np.arange(120)
FOLD = eegdg.Fold(name="f", train=ROW[:80], validation=ROW[80:100], test=ROW[100:])


class Flicker(eegdg.Model):
    def __init__(self, frequencies: tuple[float | None, ...] | None = None):
        super().__init__()


def noise(y):
    x = np.random.default_rng(0).normal(size=(120, 3, 128))
    return eegdg.Trials.from_arrays(x, y, sfreq=64, subject=ROW // 20)


def training(y, **config):
    method = make_method(
        load_config(
            ["recipes/ensemble-paper", {"trainer": {"max_epochs": 5}, "optimizer": {"lr": 0.3}}, config]
        )
    )
    return FoldTraining(method, noise(y), FOLD, seed=0)


@pytest.mark.parametrize(
    ("y", "config", "name", "pick"),
    [
        (ROW % 2, {}, "accuracy", max),
        (ROW % 5 == 0, {}, "auroc", max),
        (ROW % 2, {"metric": "ece"}, "ece", min),
        (ROW % 5 == 0, {"selection": {"metric": "kappa"}}, "kappa", max),
    ],
)
def test_the_epoch_is_chosen_by_the_headline(y, config, name, pick):
    (fit := training(y, **config)).shared()
    scores = [row[f"validation/{name}"] for row in fit.curves]
    assert fit.method.stages[0].selection.metric == name and scores[fit.epochs["train"][0] - 1] == pick(
        scores
    )


@pytest.mark.parametrize("weights", ["balanced", {"True": 4}])
def test_class_weights_give_torchs_weighted_cross_entropy(weights):
    module, data = training(ROW % 5 == 0, class_weights=weights, batch=80).lightning_objects(None)
    [batch] = data.train_dataloader()
    expected = F.cross_entropy(module.eval()(batch.main.x).logits, batch.main.y, torch.tensor([1.0, 4.0]))
    torch.testing.assert_close(module.objective(batch), expected)


def test_class_weights_that_no_network_takes_are_noted():
    [note] = make_plan(load_config(["methods/csp", {"class_weights": "balanced"}])).notes
    assert "class_weights is not applied" in note
    assert not make_plan(load_config(["tasks/diagnosis"])).notes


def test_a_model_is_given_the_frequencies_that_name_the_classes():
    fit = training(np.array(["13Hz", "8.57", "rest"])[ROW % 3], model={"name": Flicker})
    assert fit.method.stages[0].model.options["frequencies"] == [8.57, 13, None]


def test_an_optional_aligner_is_left_out_where_it_would_erase_the_label():
    config = {"preprocess": {"align": {"optional": True}}, "protocol": {"access": "none"}}
    plan = make_plan(load_config([config]))
    run = open_run(plan, Path(), noise(ROW // 60))
    [note] = run.notices()
    assert run.access == "none" and note.kind == "left_out" and "would erase the label" in note
    with pytest.raises(eegdg.UserError, match="needs transductive access"):
        open_run(plan, Path(), noise(ROW % 2))


def test_a_class_that_only_validation_has_is_warned_of():
    with collected() as notices:
        training(np.where(ROW // 10 == 8, 2, ROW % 2), trainer={"max_epochs": 1}).shared()
    assert [notice.kind for notice in notices] == ["untrained_class"]


def test_a_tasks_processing_outlives_the_choice_of_a_dataset():
    task = {"task": "p300", "data": {"band": [1, 20], "window": [0, 0.8], "trials": 30}}
    data = load_config([task, {"data": {"name": "physionet", "window": [0, 1]}}])["data"]
    of_task = {"reference": None, "sfreq": 100, "clip": True, "causal": True}
    assert data == {"name": "physionet", "band": [1, 20], "window": [0, 1], **of_task}


@pytest.mark.parametrize("task", ["p300", "ssvep", "diagnosis"])
def test_a_method_for_networks_on_a_task_trains_the_default_network(task):
    def models(*configs):
        return [
            stage.model.name for stage in make_plan(load_config([f"tasks/{task}", *configs])).method.stages
        ]

    assert models("methods/coral") == models({"adapt": "tent"}) == ["eegnet"] != models()
    with pytest.raises(eegdg.UserError, match="fitted without any"):
        models("methods/coral", {"model": "mdm"})
