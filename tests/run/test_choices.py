"""What `fit` decides when nothing is set."""

import mne
import numpy as np
import pytest

import eegdg
from eegdg.config.load import Request, load_config
from eegdg.run.choices import plan_for_data, plan_request
from eegdg.run.run import open_run

NAMES = ["Fz", "Cz", "Pz", "Oz"]
TINY = {"data": {"subjects": 5, "sessions": 1, "trials": 8, "channels": 4}}


def request(*configs, **overrides):
    return Request.read(configs, overrides.items())


def planned(*configs, **overrides):
    asked = request(*configs, **overrides)
    return plan_for_data(asked, plan_request(asked))


def save_recordings(folder, events, gap, name="p{subject}_raw.fif", flicker=False):
    """Four people's noise. `events` gives each person's list of markers, which come every `gap` seconds."""
    for subject in range(4):
        own = events(subject)
        times = np.arange(int((gap * len(own) + 10) * 200)) / 200
        x = np.random.default_rng(subject).normal(0, 1e-5, (4, len(times)))
        onsets = 2 + gap * np.arange(len(own))
        for onset, event in zip(onsets, own if flicker else (), strict=False):
            during = (times >= onset) & (times < onset + 4)
            x[3, during] += 3e-6 * np.sin(2 * np.pi * float(event) * times[during])
        raw = mne.io.RawArray(x, mne.create_info(NAMES, 200, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations(onsets, 0, own))
        raw.save(folder / name.format(subject=subject, label=["ill", "well"][subject % 2]), verbose="error")
    return str(folder / name)


@pytest.mark.parametrize(
    ("configs", "overrides", "name"),
    [
        ([], {}, "recommended"),
        (["data/physionet", "tasks/imagery"], {"seeds": [1]}, "recommended"),
        ([], {"adapt.adabn": True}, "recommended + adabn"),
        ([], {"protocol.access": "none"}, "recommended-strict"),
        (["methods/erm"], {}, "erm"),
        ([], {"model.members": 2}, "erm"),
        ([{"Losses": {"coral": None}}], {}, "coral"),
        (["methods/mixup", "methods/coral"], {"model.name": "shallow"}, "mixup + coral + shallow"),
        ([], {"task": "p300"}, "evoked"),
        (["tasks/p300", "methods/erm"], {}, "erm"),
        (["tasks/p300"], {"losses.coral": True}, "coral"),
    ],
)
def test_a_run_is_named_after_the_method_that_it_trains(configs, overrides, name):
    plan = plan_request(request(*configs, **overrides))
    assert plan.method_name == name
    assert (len(plan.method.stages) == 2) == name.startswith("recommended")
    assert (plan.method.stages[-1].model.name == "evoked") == (name == "evoked")


def test_a_setting_applies_to_the_default_method():
    settings = [("trainer.max_epochs", 3), ("optimizer.lr", 0.002)]
    assert load_config([], settings) == load_config(["methods/recommended"], settings)
    assert load_config([], settings)["optimizer"]["lr"] == 0.002


@pytest.mark.parametrize(
    ("key", "value", "section"),
    [
        ("selection.patience", 4, {"name": "best", "patience": 4}),
        ("optimizer.momentum", 0.5, {"name": "sgd", "momentum": 0.5}),
        ("scheduler.factor", 0.1, {"name": "step", "factor": 0.1}),
    ],
)
def test_an_option_of_one_choice_makes_that_choice(key, value, section):
    assert load_config(["methods/erm"], [(key, value)])[key.partition(".")[0]] == section


EARLY = {"class_path": "EarlyStopping", "init_args": {"monitor": "validation/loss"}}


@pytest.mark.parametrize(
    ("config", "validates"),
    [
        ({}, False),
        ("methods/tangent-space", False),
        ({"trainer": {"callbacks": ["LearningRateMonitor"]}}, False),
        ("methods/ccsp", True),
        ({"selection": "best"}, True),
        ({"protocol": {"validation": "auto"}}, True),
        ({"protocol": {"name": "within_subject", "split": [2, 1, 1]}}, True),
        ({"trainer": {"callbacks": [EARLY]}}, True),
        ({"scheduler": "torch.optim.lr_scheduler:ReduceLROnPlateau"}, True),
    ],
)
def test_validation_people_train_unless_something_is_chosen_on_them(config, validates, tmp_path):
    plan, trials = planned(TINY, config)
    for fold in open_run(plan, tmp_path, trials).folds:
        assert bool(len(fold.validation)) == validates
        assert validates or len(fold.train) + len(fold.test) == len(trials)


ODDBALL = ["a", "b", "a", "a", "a"] * 4


@pytest.mark.parametrize(
    ("events", "gap", "flicker", "given", "task"),
    [
        (ODDBALL, 1.2, False, False, "p300"),
        (ODDBALL, 1.2, False, True, "p300"),
        (ODDBALL, 5, False, True, None),
        (["Target", "NonTarget"] * 4, 5, False, False, "p300"),
        (["13Hz", "17Hz"] * 4, 5, False, False, "ssvep"),
        (["13", "17"] * 6, 5, True, True, "ssvep"),
        (["13", "17"] * 6, 5, False, True, None),
        (["left", "right"] * 4, 5, False, True, None),
    ],
)
def test_the_task_is_taken_from_the_data_where_that_is_plain(events, gap, flicker, given, task, tmp_path):
    data = {"path": save_recordings(tmp_path, lambda _: events, gap, flicker=flicker)}
    plan, trials = planned({"data": data | ({"events": sorted(set(events))} if given else {})})
    assert plan.config["task"] == task
    assert plan.method_name == {"p300": "evoked", "ssvep": "ssvep", None: "recommended"}[task]
    assert any(f"uses tasks/{task}" in note for note in plan.notes) == bool(task)
    assert not any(notice.kind.startswith("looks_like") for notice in trials.warnings)


def test_the_users_method_and_task_outrank_what_the_data_suggests(tmp_path):
    data = {"data": {"path": save_recordings(tmp_path, lambda _: ODDBALL, 1.2), "events": ["a", "b"]}}
    plan, _ = planned(data, **{"model.members": 2})
    assert (plan.config["task"], plan.method.stages[0].model.name) == ("p300", "eegnet")
    plan, trials = planned(data, task="imagery")
    assert plan.method_name == "recommended" and "looks_like_p300" not in [n.kind for n in trials.warnings]


def test_feature_vectors_get_a_model_that_takes_them(tmp_path):
    for subject in range(3):
        X = np.random.default_rng(subject).normal(size=(8, 5))
        np.savez(tmp_path / f"p{subject}.npz", X=X, y=np.arange(8) % 2)
    plan, _ = planned({"data": {"path": f"{tmp_path}/p{{subject}}.npz"}})
    assert (plan.method_name, plan.method.stages[0].model.name) == ("mlp", "mlp")


def test_events_that_suit_no_task_are_still_asked_for(tmp_path):
    with pytest.raises(eegdg.UserError, match=r"data\.events is required"):
        planned({"data": {"path": save_recordings(tmp_path, lambda _: ["T1", "T2"] * 4, 5)}})


def test_short_trials_with_one_label_for_each_person_keep_their_window(tmp_path):
    path = save_recordings(tmp_path, lambda subject: [["ill", "well"][subject % 2]] * 5, 2)
    plan, trials = planned({"data": {"path": path, "events": ["ill", "well"], "window": [0, 1]}})
    assert (plan.method_name, trials.x.shape) == ("resting", (20, 4, 100))


@pytest.mark.slow
def test_a_diagnosis_with_nothing_set_runs_as_its_task_does_and_continues(tmp_path):
    path = save_recordings(tmp_path, lambda _: ["note"], 30, "{label}_{subject}_raw.fif")
    keys = {"data": {"path": path}, "protocol": {"folds": 2}}
    chosen = eegdg.fit("tasks/diagnosis", **keys, out=tmp_path / "chosen")
    for _ in range(2):
        found = eegdg.fit(**keys, out=tmp_path / "found")
        assert found["task"] == "diagnosis" and found.predictions.equals(chosen.predictions)


@pytest.mark.slow
@pytest.mark.parametrize(("sfreq", "name"), [(100, "recommended"), (None, "recommended-broadband")])
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_classifier_trains_the_default_method_with_no_warning(sfreq, name):
    X, y = np.random.default_rng(0).normal(0, 10, (40, 3, 128)), np.arange(40) % 2
    X[y == 1, 0] *= 3
    classifier = eegdg.EEGDGClassifier(sfreq=sfreq, max_epochs=15).fit(X, y)
    assert classifier.method_ == name and classifier.score(X, y) > 0.9
