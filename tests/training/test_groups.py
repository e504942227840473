"""`optimizer.groups` gives a plugin or some layers optimiser settings of their own."""

import lightning
import pytest
import torch

import eegdg
from eegdg.config.load import load_config

SMALL = {
    "data": {"subjects": 5, "trials": 8, "channels": 4, "sessions": 1},
    "losses": {"dann": {"hidden": [4]}},
    "domains": "subject",
    "scheduler": "constant",
}


def fitted(*configs, **overrides):
    module, data = eegdg.build(SMALL, *configs, **overrides)
    before = {name: weight.detach().clone() for name, weight in module.named_parameters()}
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = lightning.Trainer(max_steps=1, limit_val_batches=0, enable_checkpointing=False, **quiet)
    trainer.fit(module, datamodule=data)
    return module, before


def test_each_weight_takes_the_step_of_its_group():
    groups = {"losses.dann": {"lr": 0.5}, "losses.dann.adversary.layers.0": {"weight_decay": 0.25}}
    module, before = fitted({"optimizer": {"name": "sgd", "lr": 0.1, "weight_decay": 0, "groups": groups}})
    for name, weight in module.named_parameters():
        rate = 0.5 if "adversary" in name else 0.1
        decay = 0.25 if "adversary.layers.0" in name else 0
        torch.testing.assert_close(
            weight.detach(), before[name] - rate * (weight.grad + decay * before[name])
        )


def test_a_flag_changes_the_group_of_a_file_and_a_one_cycle_schedule_keeps_its_proportion():
    groups = {"losses.dann": {"lr": 0.5, "eps": 0.1}}
    config = {
        "optimizer": {"name": "torch.optim:RMSprop", "lr": 0.01, "groups": groups},
        "scheduler": {"name": "torch.optim.lr_scheduler:OneCycleLR", "max_lr": 0.1, "total_steps": 20},
    }
    module, _ = fitted(config, **{"optimizer.groups.losses.dann.lr": 0.001})
    model, term = module.trainer.optimizers[0].param_groups
    assert term["lr"] == pytest.approx(model["lr"] / 10)
    assert (model["eps"], term["eps"]) == (1e-8, 0.1)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"losses.dan": {"lr": 0.1}}, "losses.dan'.*losses.dann"),
        ({"losses.dann": {"momentum": 0.1}}, "optimizer.groups.losses.dann.momentum"),
        ({"losses.dann": {"lr": -1}}, "optimizer.groups.losses.dann.lr cannot be -1"),
        ({"model.nothing": {"lr": 0.1}}, "'model.nothing', which has no weights"),
        ({"lr": 0.1}, "must give a part and its settings"),
        ([{"lr": 0.1}], "must map parts to their settings"),
    ],
)
def test_a_wrong_group_is_refused_by_name(groups, message):
    with pytest.raises(eegdg.UserError, match=message):
        fitted({"optimizer": {"groups": groups}})


@pytest.mark.parametrize(("limit", "share"), [(None, 1), (100, 1), (8, 1), (4, 1 / 2), (1, 1 / 8)])
def test_the_weight_decay_falls_in_proportion_once_an_epoch_has_more_than_its_decay_steps(limit, share):
    groups = {"losses.dann": {"weight_decay": 0.4}}
    optimizer = {"lr": 0.1, "weight_decay": 0.6, "decay_steps": limit, "groups": groups}
    module, before = fitted({"optimizer": optimizer, "batch": {"size": 4}})
    assert module.trainer.num_training_batches == 8
    for name, weight in module.named_parameters():
        decay = 0.4 if "adversary" in name else 0.6 * share
        first_step = weight.grad / (weight.grad.abs() + 1e-8)
        torch.testing.assert_close(weight.detach(), before[name] - 0.1 * (first_step + decay * before[name]))


def test_an_option_of_sgd_leaves_the_default_method_s_decay_steps_behind():
    optimizer = load_config(["methods/recommended"], [("optimizer.momentum", 0.9)])["optimizer"]
    assert optimizer["name"] == "sgd" and "decay_steps" not in optimizer


def test_a_group_has_no_decay_steps():
    with pytest.raises(eegdg.UserError, match="dann cannot have decay_steps"):
        fitted({"optimizer": {"groups": {"losses.dann": {"decay_steps": 3}}}})
