import pickle
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest
import torch
from decoder.study import CHANNELS, recording
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from eegdg import EEGDGClassifier, UserError
from eegdg.training.fit_fold import FoldTraining

SMALL = {
    "model": {"filters": 4, "kernel": 16, "input_dropout": 0, "kaiming": False},
    "batch": {"size": 16},
    "optimizer": {"name": "adam", "lr": 0.01},
}


@pytest.fixture(scope="module")
def data():
    """Epochs of five people, their labels, and who each trial is from."""
    parts = []
    for subject in range(1, 6):
        raw = recording(subject, 1).filter(4, 38, verbose="error")
        parts.append(mne.Epochs(raw, tmin=0.5, tmax=2.5, baseline=None, preload=True, verbose="error"))
    epochs = mne.concatenate_epochs([part.set_annotations(None) for part in parts], verbose="error")
    return epochs, np.array(["left", "right"])[epochs.events[:, 2] - 1], np.repeat(range(5), 24)


@pytest.mark.slow
def test_it_learns_from_epochs_and_survives_clone_and_pickle(data):
    epochs, y, groups = data
    classifier, state = EEGDGClassifier(SMALL, max_epochs=15), torch.get_rng_state()
    with pytest.raises(NotFittedError):
        classifier.predict(epochs)
    assert classifier.fit(epochs[:96], y[:96], groups=groups[:96]) is classifier and is_classifier(classifier)
    assert torch.equal(state, torch.get_rng_state())
    assert classifier.score(epochs[96:], y[96:]) > 0.75 and list(classifier.classes_) == ["left", "right"]
    p = classifier.predict_proba(epochs[96:])
    assert np.array_equal(pickle.loads(pickle.dumps(classifier)).predict_proba(epochs[96:]), p)
    assert np.array_equal(classifier.predict_proba(epochs[96:].reorder_channels(CHANNELS[::-1])), p)
    assert np.array_equal(classifier.predict_proba(epochs, groups)[96:], p)
    again = clone(classifier).fit(epochs[:96].get_data() * 1e6, y[:96], groups[:96])
    assert np.array_equal(again.predict_proba(epochs[96:].get_data() * 1e6), p)
    with pytest.warns(UserWarning, match="Epochs count in microvolts"):
        classifier.predict(epochs[96:].get_data())
    with pytest.warns(UserWarning, match="filters nothing"):
        assert np.allclose(classifier.decoder_.predict(epochs[96:]).filter(like="p_"), p)
    marked = epochs[96:].apply_function(lambda x: 50 * x, picks="Cz")
    marked.info["bads"] = ["Cz"]
    with pytest.warns(UserWarning, match="interpolated Cz"):
        rebuilt = [classifier.predict_proba(each) for each in (marked, epochs[96:].drop_channels("Cz"))]
    assert np.array_equal(*rebuilt)
    with pytest.raises(UserError, match="lacks the channels C3, Cz"):
        classifier.predict(epochs[96:].drop_channels(["C3", "Cz"]))


def test_whole_subjects_validate(data, monkeypatch):
    (epochs, y, groups), folds, shared = data, [], FoldTraining.shared
    monkeypatch.setattr(FoldTraining, "shared", lambda self: (folds.append(self.fold), shared(self))[1])
    EEGDGClassifier([SMALL, {"selection": "best"}], max_epochs=1, validation=0.4).fit(epochs, y, groups)
    trained, held = (set(groups[rows]) for rows in (folds[0].train, folds[0].validation))
    assert (len(trained), len(held)) == (3, 2) and not trained & held


@pytest.mark.slow
def test_it_works_in_pipelines_splitters_and_searches(data):
    epochs, y, groups = data
    classifier, splitter = EEGDGClassifier("methods/tangent-space"), GroupKFold(5)
    scores = cross_val_score(classifier, epochs, y, groups=groups, cv=splitter, params={"groups": groups})
    assert scores.mean() > 0.8
    pipeline = make_pipeline(FunctionTransformer(lambda x: x * 1e6), classifier)
    grid = {"eegdgclassifier__config": ["methods/mdm", "methods/csp"]}
    search = GridSearchCV(pipeline, grid, cv=splitter, error_score="raise")
    numbers = np.where(y == "left", 10, 9)
    search.fit(epochs.get_data(), numbers, groups=groups, eegdgclassifier__groups=groups)
    assert search.best_score_ > 0.7 and set(search.predict(epochs.get_data()[:24])) == {9, 10}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"config": "methods/mcc"}, "tested person's trials"),
        ({"overrides": {"preprocess.align.reference": 5}}, "running-alignment"),
        ({"overrides": {"model.membrs": 2}}, "model.members"),
        ({"config": "methods/mirror"}, "no mirror image"),
    ],
)
def test_what_cannot_work_is_refused_in_fit(options, words, data):
    with pytest.raises(UserError, match=words):
        EEGDGClassifier(**options).fit(data[0].get_data(), data[1])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_it_runs_in_moabbs_cross_subject_evaluation(physionet, tmp_path, monkeypatch):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    from moabb.datasets import PhysionetMI
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset, seen, shared = PhysionetMI(), [], FoldTraining.shared
    dataset.subject_list = [1, 2, 3]
    monkeypatch.setattr(FoldTraining, "shared", lambda self: (seen.append(self.trials), shared(self))[1])
    evaluation = CrossSubjectEvaluation(
        paradigm=LeftRightImagery(resample=100), datasets=[dataset], hdf5_path=str(tmp_path), overwrite=True
    )
    results = evaluation.process({"eegdg": make_pipeline(EEGDGClassifier(max_epochs=2))})
    assert sorted(map(int, results["subject"])) == [1, 2, 3] and results["score"].between(0, 1).all()
    assert [trials.table["subject"].nunique() for trials in seen] == [2, 2, 2]


def noise(subjects, trials=24, classes=2):
    """The channel of a trial's class is louder, and each subject has its own electrode gains."""
    random, rows = np.random.default_rng(0), np.arange(subjects * trials)
    X, y, groups = random.normal(0, 10, (len(rows), 4, 100)), rows % classes, rows // trials
    X[rows, y] *= 1.6
    return X * np.exp(random.normal(0, 0.8, (subjects, 4, 1)))[groups], y, groups


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_cross_validation_scores_with_the_groups_or_says_that_it_lacks_them():
    (X, y, groups), classifier, splitter = noise(4), EEGDGClassifier("methods/tangent-space"), GroupKFold(2)
    expected = [
        np.mean(clone(classifier).fit(X[a], y[a], groups[a]).predict(X[b], groups[b]) == y[b])
        for a, b in splitter.split(X, y, groups)
    ]
    options = {"cv": splitter, "params": {"groups": groups}, "error_score": "raise"}
    with pytest.raises(UserError, match=r"48 trials and no groups.*differ as several people do"):
        cross_val_score(classifier, X, y, groups=groups, **options)
    with config_context(enable_metadata_routing=True):
        with pytest.warns(UserWarning, match="`fit` got no groups"):
            cross_val_score(classifier, X, y, **options)
        assert list(cross_val_score(classifier.set_fit_request(groups=True), X, y, **options)) == expected


def test_epochs_of_other_times_are_refused():
    X, y, _ = noise(1)
    info, classifier = mne.create_info(["C3", "Cz", "C4", "Pz"], 100, "eeg"), EEGDGClassifier("methods/mdm")
    after, before = (mne.EpochsArray(X * 1e-6, info, tmin=tmin, verbose="error") for tmin in (0, -1))
    classifier.fit(after, y)
    for other in (before, after.copy().crop(0, 0.5)):
        with pytest.raises(UserError, match=r"different times from the cue: 0 to 0\.99 s and"):
            clone(classifier).fit([after, other], [*y, *y])
        with pytest.raises(UserError, match=r"tmin=0, tmax=0\.99"):
            classifier.predict(other)


def test_the_only_subject_with_a_class_is_never_held_out():
    X, y, groups = noise(3, classes=3)
    given, classifier = (y < 2) | (groups == 2), EEGDGClassifier(["methods/erm", {"selection": "best"}])
    trials = classifier._trials(X[given], y[given], groups[given])
    plan = classifier._plan(trials)
    held = {tuple(set(groups[given][classifier._fold(plan, trials, seed).validation])) for seed in range(9)}
    assert held == {(0,), (1,)}


@pytest.mark.slow
def test_fits_in_threads_repeat_the_serial_fit():
    X, y, groups = noise(2)

    def probabilities(seed):
        return (
            EEGDGClassifier(SMALL, max_epochs=3, random_state=seed).fit(X, y, groups).predict_proba(X, groups)
        )

    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(list(threads.map(probabilities, [0, 1])), [probabilities(0), probabilities(1)])
