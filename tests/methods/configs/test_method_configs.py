"""Every shipped method trains, alone and stacked on others."""

import os
from dataclasses import replace

import numpy as np
import pytest
import torch
from methods.one_fold import SHORT, TINY, first_fold, names, planned, trials_of
from methods.steps import close

import eegdg
from eegdg import UserError
from eegdg.config.load import load_config
from eegdg.config.options import build
from eegdg.method.compatibility import takes_gradient_steps
from eegdg.run.plan import make_plan
from eegdg.runtime.state import snapshot
from eegdg.training.fit_fold import FoldTraining, _Teacher
from eegdg_methods.preprocessors.phase import phase

#: Those that can predict classes.
METHODS = [name for name in names("methods") if name != "methods/ridge"]
OBJECTIVES = "mixup mixstyle dann dann-target mmd coral rsc vrex groupdro mldg andmask mcc mirror"
#: Between them these have members, stages, further views, made-up trials and an update, which is what a
#: second method can clash with. EEGDG_STACK_ON names others, or `all`, which takes minutes.
_ASKED = os.environ.get("EEGDG_STACK_ON", "ensemble-curriculum knife recombine mldg")
STACK_ON = METHODS if _ASKED == "all" else [f"methods/{name}" for name in _ASKED.split()]
#: Only the folds or the built model can rule these out. They are refused before the first step.
REFUSED_WITH_THE_DATA = {
    ("ensemble-curriculum", "recombine-individual"): "each member needs a training subject",
    ("mixstyle", "spdnet"): "no tap",
    ("recombine-finetuned", "recombine-individual"): "needs calibration trials",
}


def tiny(*methods, **overrides):
    return planned(TINY, *(f"methods/{method}" for method in methods), SHORT, **overrides)


def weights(parts):
    return list(snapshot(parts.models[0][0]).values())


def two_models_at_most(*configs):
    config = load_config([TINY, {"data": {"frequencies": [10, 13]}}, *configs, SHORT])
    config["bagging"]["models"] = min(config["bagging"]["models"], 2)
    return config


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        {"channels": 22, "sfreq": 250, "window": [0.5, 2.5], "classes": 4},
        pytest.param(
            {"channels": 128, "sfreq": 160, "window": [1, 2], "trials": 12}, marks=pytest.mark.exhaustive
        ),
    ],
    ids=["22", "128"],
)
@pytest.mark.parametrize("method", METHODS)
def test_a_method_trains_on_any_shape(method, data):
    data = {**data, "frequencies": [10, 13, 17, None][: data.get("classes", 2)]}
    if not all(takes_gradient_steps(stage.model) for stage in planned(method).method.stages):
        plan = planned(TINY, {"data": {**data, "subjects": 3}, "protocol": {"folds": 3}}, method, SHORT)
    else:
        # Aligning 128 channels takes longer than the training, and the Euclidean mean is quick.
        plan = make_plan(two_models_at_most({"data": data, "preprocess": {"align": "euclidean"}}, method))
    training, _, p = first_fold(plan)
    assert p.shape[1] == data.get("classes", 2) and np.allclose(p.sum(1), 1)
    assert all(np.isfinite(value) for row in training.curves for key, value in row.items() if "/" in key)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stack", ["knife", "macnet", "ensemble-curriculum mixup groupdro", "mldg mixstyle sma adabn"]
)
def test_a_stack_that_needs_no_classes_trains_on_a_value(stack):
    training, _, answers = first_fold(tiny(*stack.split(), data={"target": "effort"}))
    assert answers.shape[1] == 1 and answers.std() > 0
    assert all(np.isfinite([row["train/mae"], row["train/loss"]]).all() for row in training.curves)


@pytest.mark.slow
@pytest.mark.parametrize(
    "first", [STACK_ON[0], *(pytest.param(name, marks=pytest.mark.exhaustive) for name in STACK_ON[1:])]
)
def test_a_pair_trains_or_is_refused_up_front_with_the_reason(first):
    for second in METHODS:
        try:
            plan = make_plan(two_models_at_most(first, second))
        except UserError as refusal:
            reasons = ("needs", "fitted without", "one at a time", "splits by domain", "protocol.calibration")
            assert any(reason in str(refusal) for reason in reasons), (second, refusal)
            continue
        pair = sorted(name.removeprefix("methods/").removesuffix("-similar") for name in (first, second))
        if reason := REFUSED_WITH_THE_DATA.get(tuple(pair)):
            with pytest.raises(UserError, match=reason):
                first_fold(plan)
            continue
        try:
            first_fold(plan)
        except Exception as error:
            error.add_note(f"{first} with {second}")
            raise


@pytest.mark.slow
@pytest.mark.parametrize(
    ("methods", "terms"),
    [
        (["ensemble-curriculum", "covmix", "coral"], "curriculum ensemble_distillation coral"),
        (["macnet", "recombine"], "cross_entropy domain_adversarial domain_mixup contrastive"),
        (
            ["knife", "recombine-finetuned"],
            "cross_entropy swapped_cross_entropy teacher_mse coral swapped_coral",
        ),
    ],
)
def test_a_stack_runs_from_config_to_score(methods, terms, tmp_path):
    one_fold = {"data": {"sessions": 2, "trials": 12}, "protocol": {"name": "cross_session"}}
    result = eegdg.fit(TINY, one_fold, *(f"methods/{name}" for name in methods), out=tmp_path)
    [curves] = tmp_path.glob("folds/*/curves.csv")
    logged = {name[5:] for name in curves.read_text().split()[0].split(",") if name.startswith("loss/")}
    assert result.complete and logged == set(terms.split())


@pytest.mark.parametrize("name", OBJECTIVES.split())
def test_an_objective_differs_from_erm_in_nothing_else_and_changes_the_result(name):
    settings = {"trainer.max_epochs": 2, "batch.steps_per_epoch": None, "selection": "last"}
    ours, erm = tiny(name, **settings), tiny("erm", **settings)
    differing = {key for key in erm.config if ours.config[key] != erm.config[key]} - {"method_name"}
    assert len(differing) == 1 and differing < {"losses", "transforms", "update"}
    # Drawn by domain as the objective's batches are, so that the sampler is not what differs.
    plain = tiny("erm", **settings, **{"batch.domains": 4})
    assert not np.allclose(
        first_fold(tiny(name, **settings, **{"batch.domains": 4}))[2], first_fold(plain)[2]
    )


@pytest.mark.parametrize("method", ["knife", "knife-paper", "recombine-finetuned"])
def test_max_epochs_reaches_every_stage(method):
    plan = tiny(method, **{"trainer.max_epochs": 3})
    stages = [row["stage"].partition("-")[0] for row in first_fold(plan)[0].curves]
    assert stages == [stage.name for stage in plan.method.stages for _ in range(3)]


@pytest.mark.parametrize("method", ["macnet", "mcc", "dann-target", "djdan"])
def test_adaptation_reads_the_test_trials_and_never_their_labels(method):
    plan = tiny(method)
    trials, (training, parts, _) = trials_of(plan), first_fold(plan)
    test, x = training.fold.test, np.array(trials.x[:])
    for labels in (1 - trials.y[test], -1):
        table = trials.table.copy()
        table.loc[test, "y_label"] = labels
        again = FoldTraining(plan.method, replace(trials, table=table), training.fold, 0).shared()
        close(weights(again), weights(parts), 0)
    x[test] = x[test][..., ::-1]
    _, changed, _ = first_fold(plan, replace(trials, x=x))
    assert not all(map(torch.equal, weights(changed), weights(parts)))


@pytest.mark.parametrize("method", ["covmix", "recombine", "mirror", "mixup", "mixstyle", "time-shift"])
def test_augmentation_is_absent_from_evaluation(method):
    training, parts, p = first_fold(plan := tiny(method))
    x = torch.tensor(trials_of(plan).x[training.fold.test])
    aligner, table = (
        build(plan.method.stages[0].preprocess[0]),
        trials_of(plan).table.iloc[training.fold.test],
    )
    for rows in table.reset_index().groupby(aligner.per).indices.values():
        aligned = aligner.align(x[rows], aligner.estimate(x[rows]))
        close(parts.models[0][0](aligned).logits.softmax(-1), p[rows])


def test_the_teacher_sees_phase_and_stays_as_it_was(monkeypatch):
    seen, original = [], _Teacher.forward

    def watched(self, x):
        outputs, model = original(self, x), self.chain[-1]
        close(outputs.features, model(phase(x, over_channels=True)).features)
        seen.append(list(snapshot(model).values()))
        return outputs

    monkeypatch.setattr(_Teacher, "forward", watched)
    first_fold(tiny("knife", **{"trainer.max_epochs": 3}))
    alone = {"trainer.max_epochs": 3, "stages.train": False}
    assert len(seen) == 3
    for state in seen:
        close(state, weights(first_fold(tiny("knife", **alone))[1]), 0)


def test_the_curriculum_follows_the_members_and_owns_training_subjects_only(monkeypatch):
    told, kind = [], type(eegdg.create("losses", "curriculum"))
    setup = kind.setup
    monkeypatch.setattr(kind, "setup", lambda self, context: (told.append(context), setup(self, context)))
    plan = tiny("ensemble-curriculum", **{"model.members": 3})
    fold, subjects = first_fold(plan)[0].fold, trials_of(plan).table["subject"].to_numpy()
    assert plan.method.stages[0].losses[0].weight == told[0].members == 3
    assert set(told[0].subjects) == set(subjects[fold.train])
    assert not set(told[0].subjects) & {*subjects[fold.validation], *subjects[fold.test]}


def test_test_trials_change_neither_the_selected_features_nor_their_scaling():
    plan = tiny("prnet", **{"preprocess.fisher_select.count": 6})
    trials, (training, parts, _) = trials_of(plan), first_fold(plan)
    x = np.array(trials.x[:])
    x[training.fold.test] *= 50
    changed = first_fold(plan, replace(trials, x=x))[1]
    assert parts.pipeline.shapes[-1].size == (6,)
    close(list(changed.pipeline.state_dict().values()), list(parts.pipeline.state_dict().values()), 0)


@pytest.mark.parametrize(("method", "subjects"), [("bagging", 7), ("separate-models", 8)])
def test_independent_models_are_averaged(method, subjects):
    training, parts, p = first_fold(plan := tiny(method))
    x = torch.tensor(trials_of(plan).x[training.fold.test])
    aligner = parts.pipeline.steps[0]
    each = torch.stack([model(aligner.align(x, aligner.estimate(x))).logits for model, _ in parts.models])
    assert len(each.unique(dim=0)) == 8 and {n_domains for _, n_domains in parts.models} == {subjects}
    close(each.softmax(-1).mean(0), p)


def test_sma_is_the_mean_of_the_weights_along_the_way():
    def parameters(method, epochs):
        plan = planned(
            TINY, {"selection": "last", "scheduler": "constant"}, method, trainer={"max_epochs": epochs}
        )
        return torch.nn.utils.parameters_to_vector(first_fold(plan)[1].models[0][0].parameters())

    # The first of four steps lies before the start, at a tenth of training.
    close(parameters("methods/sma", 4), sum(parameters("methods/erm", n) for n in (2, 3, 4)) / 3, 1e-6)
