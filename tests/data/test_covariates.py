"""Covariates on their way from tables and files to the trials, the folds and the domains."""

import datetime
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import eegdg
from eegdg.config.load import load_config
from eegdg.core.covariates import as_covariate
from eegdg.core.trials import content_digest
from eegdg.datasets.files import Files
from eegdg.run.plan import make_plan
from eegdg.run.run import open_run
from eegdg.training.fold_data import fit_fold_data

CHANNELS = ["C3", "Cz", "C4"]
OPTIONS = {"window": (0, 2), "band": None, "long_events": "start"}


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(0, 10, shape)


@pytest.fixture
def study(tmp_path):
    """Four recordings, of which the last has one more channel, and each has its own day."""
    for person in range(1, 5):
        names = CHANNELS + ["ECG"] * (person == 4)
        info = mne.create_info(names, 100, ["eeg", "eeg", "eeg", "ecg"][: len(names)])
        raw = mne.io.RawArray(noise(person, len(names), 300) * 1e-6, info, verbose="error")
        raw.set_meas_date(datetime.datetime(2020, 1, person, tzinfo=datetime.UTC))
        raw.save(tmp_path / f"s{person}_raw.fif", verbose="error")
    return tmp_path


def listing(folder, header, cells, separator=","):
    lines = [["file", "subject", "label", *header]]
    lines += [[f"s{n}_raw.fif", str(n), "ab"[n % 2], *own] for n, own in enumerate(cells, 1)]
    (folder / "study.csv").write_text("\n".join(map(separator.join, lines)))
    return folder / "study.csv"


def test_a_table_as_people_type_it_gives_numbers_and_categories(study):
    cells = [["23,5", "Leeds"], ["89+", "leeds"], ["n/a", "Leeds"], ["41 years", "York"]]
    path = listing(study, ["Age", "Site"], cells, ";")
    trials = Files(path=path, covariates=["age", "site"], **OPTIONS).load()
    np.testing.assert_array_equal(trials.table["age"], [23.5, 89, np.nan, 41])
    assert trials.table["site"].tolist() == ["Leeds", "Leeds", "Leeds", "York"]
    assert trials.covariates == ("age", "site")
    assert "covariates" not in trials.recipe


def test_spellings_of_a_site_are_one_site():
    same = ["St. Olav", "st  olav", "St-Olav", "St.Olav"], ["01", "1"], ["Site 2", "site02"]
    assert [len(as_covariate(cells).categories) for cells in same] == [1, 1, 1]
    different = ["A+", "A-", "A", "1_1", "11", "1.05", "1.5", "-1", "1", "<5", ">5"]
    assert list(as_covariate(different)) == different


def test_other_columns_and_the_files_own_facts_are_kept_apart_from_the_trials(study):
    plain = Files(path=listing(study, [], [[]] * 4), **OPTIONS).load()
    trials = Files(path=listing(study, ["Recording site"], ["A", "A", "B", "B"]), **OPTIONS).load()
    assert content_digest(trials) == content_digest(plain)
    assert trials.background["Recording site"].tolist() == ["A", "A", "B", "B"]
    assert trials.background["day of recording"].tolist() == [f"2020-01-0{day}" for day in range(1, 5)]
    assert pd.factorize(trials.background["channel set"])[0].tolist() == [0, 0, 0, 1]
    assert not {"file", "label"} & set(trials.background)


def test_participants_tsv_gives_covariates_beside_a_target(study):
    rows = ["participant_id\tage\tsex", *(f"sub-0{n}\t{20 + n}\t{n % 2}" for n in range(1, 5))]
    (study / "participants.tsv").write_text("\n".join(rows))
    path = study / "s{subject}_raw.fif"
    trials = Files(path=path, target="age", covariates="sex", missing=0, **OPTIONS).load()
    assert (trials.y.tolist(), trials.table["sex"].tolist()) == ([21, 22, 23, 24], [1, 0, 1, 0])


def test_a_table_of_trials_gives_a_covariate_for_each(study):
    rows = [
        f"s{n}_raw.fif,{n},{onset},{'ab'[onset]},{hand}" for n in (1, 2) for onset, hand in enumerate("LR")
    ]
    (study / "trials.csv").write_text("\n".join(["file,subject,onset,label,hand", *rows]))
    trials = Files(path=study / "trials.csv", covariates=["hand"], window=(0, 1), band=None).load()
    assert trials.table["hand"].tolist() == ["L", "R", "L", "R"]


def test_an_array_file_gives_named_and_other_arrays(tmp_path):
    ids = {"subject": [1, 1, 2, 2], "Site": ["A", "A", "B", "B"], "rt": [0.3, 0.4, 0.5, np.nan]}
    more = {"objects": np.array([{}, 1, 2, 3], object), "grid": np.zeros((3, 3))}
    np.savez(
        tmp_path / "a.npz", X=noise(0, 4, 3, 200), y=[0, 1] * 2, sfreq=100, ch_names=CHANNELS, **ids, **more
    )
    trials = Files(path=tmp_path / "a.npz", covariates=["rt"], **OPTIONS).load()
    np.testing.assert_array_equal(trials.table["rt"], ids["rt"])
    assert trials.background["Site"].tolist() == ["A", "B"]


@pytest.mark.parametrize(
    ("names", "message"),
    [(["sight"], "no table.*other columns are site"), (["fold"], "already a column"), (["a", "A"], "once")],
)
def test_bad_names_are_refused(study, names, message):
    with pytest.raises(eegdg.UserError, match=message):
        Files(path=listing(study, ["site"], "AABB"), covariates=names, **OPTIONS).load()


def trials_at(sites, labels):
    people = np.repeat(np.arange(len(sites)), 2)
    covariates = {"site": np.array(list(sites), object)[people], "age": 20 + people}
    x, y = noise(0, len(people), 3, 100), np.array(list(labels))[people]
    return eegdg.Trials.from_arrays(x, y, sfreq=100, subject=people, covariates=covariates)


def opened(trials, **config):
    return open_run(make_plan(load_config(["methods/erm", {"preprocess": False, **config}])), Path(), trials)


@pytest.mark.parametrize("options", [{}, {"folds": 2}, {"folds": 3, "shuffle": True}, {"test": "B"}])
def test_no_site_is_on_both_sides_of_a_fold(options):
    trials = trials_at("ABCDEF" * 4, "a" * 12 + "b" * 12)
    folds = opened(trials, protocol={"by": "Site", **options}).folds
    sites = trials.table["site"].to_numpy()
    for fold in folds:
        assert not set(sites[fold.test]) & set(sites[[*fold.train, *fold.validation]])
    tested = [site for fold in folds for site in set(sites[fold.test])]
    assert sorted(tested) == list(options.get("test", "ABCDEF"))


@pytest.mark.parametrize(
    ("sites", "config", "message"),
    [
        ("AABB", {"protocol": {"by": "site"}}, "The class follows the site"),
        ("AAAA", {"protocol": {"by": "site"}}, "everyone has the site A"),
        (["A", "B", None, "B"], {"domains": {"by": "site"}}, "missing for subject 2"),
        ("ABAB", {"domains": {"by": "sight"}}, "no such column. It has .*site, age"),
    ],
)
def test_groups_that_cannot_be_used_are_refused(sites, config, message):
    with pytest.raises(eegdg.UserError, match=message):
        opened(trials_at(sites, "aabb"), **config)


def test_a_column_that_only_an_option_names_gives_domains_and_reaches_the_batches(study):
    path = listing(study, ["site", "age"], [["A", "30"], ["A", "31"], ["B", "32"], ["B", "33"]])
    run = opened(Files(path=path, covariates=["age"], **OPTIONS).load(), domains={"by": "site"})
    codes, names = run.plan.method.stages[0].domains.assign(run.trials.table)
    assert (codes.tolist(), names) == ([0, 0, 1, 1], ("A", "B"))
    train = fit_fold_data(run.trials, run.final_job.fold, [], with_target=False).train
    assert train[1:3].extras["covariates"].tolist() == [[31, 0], [32, 1]]


def test_a_misspelt_covariate_is_named_where_the_task_is_inferred_too(study):
    rows = ["participant_id\tgroup\tsite", *(f"{n}\t{'ab'[n % 2]}\tA" for n in range(1, 5))]
    (study / "participants.tsv").write_text("\n".join(rows))
    data = {"path": str(study / "s{subject}_raw.fif"), "covariates": ["sight"], "sliding": [1, 1]}
    with pytest.raises(eegdg.UserError, match="covariates has sight"):
        eegdg.fit(data=data, out=study / "run")
