"""The model that sees no EEG, the columns that it may see, and intervals that count groups."""

import numpy as np
import pandas as pd
import pytest
import scipy
from sklearn.linear_model import Ridge

import eegdg
from eegdg.cli.summary import print_result
from eegdg.core.notices import collected
from eegdg.results.comparing.statistics import paired
from eegdg.results.comparing.trainings import SeedScores
from eegdg.results.covariates.columns import PersonColumn
from eegdg.results.covariates.judgement import People, judge
from eegdg.results.covariates.without_eeg import cross_validated, dealt_splits, p_of_link
from eegdg.results.intervals import grouped_interval, mean_interval
from eegdg.results.run_folder import RunFolder

N = 40
IDS = pd.Index([f"s{number}" for number in range(N)])
ILL = np.arange(N) % 2
#: The diagnosis of all but four people.
MOSTLY = ILL ^ (np.arange(N) < 4)
CLASSES = eegdg.Classes(("control", "patient"))
NOISE = np.random.default_rng(0).normal(size=N)


def column(name, cells, source="table"):
    return PersonColumn.of(name, source, pd.DataFrame({"subject": IDS, name: np.asarray(cells, str)}), IDS)


def judged(columns, eeg=MOSTLY, target=CLASSES, y=ILL):
    labels = pd.Series(y, IDS)
    people = People(target, labels, dealt_splits(People(target, labels, []).truth, 5))
    answers = np.eye(2)[eeg] if target is CLASSES else eeg
    with collected() as notices:
        return judge(people, columns, pd.DataFrame(answers, IDS)), " ".join(notices)


def test_a_link_has_the_p_value_of_an_analysis_of_variance():
    groups = np.arange(N) % 3
    expected = scipy.stats.f_oneway(*(NOISE[groups == group] for group in range(3))).pvalue
    assert p_of_link(np.eye(3)[groups], NOISE[:, None]) == pytest.approx(expected)
    assert p_of_link(NOISE[:, None], np.eye(3)[groups]) == pytest.approx(expected)


def test_the_model_is_a_ridge_with_balanced_classes_that_reads_no_test_label():
    y = (NOISE > 0.5).astype(int)
    age, train, test = column("age", np.where(NOISE > 0.3, "old", "young")), np.arange(30), np.arange(30, N)
    weights = 15 / np.bincount(y[train])[y[train]]
    ridge = Ridge(alpha=1).fit(age.encodings[0][train], np.eye(2)[y[train]], weights)
    y[test] = 1 - y[test]
    answers, used = cross_validated([age], np.eye(2)[y], [(train, test)])
    np.testing.assert_allclose(answers[test], ridge.predict(age.encodings[0][test]))
    assert used == ["age"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("site", np.where(ILL, "A", "B")),
        ("Standort", np.where(ILL, "Kiel", "Ulm")),
        ("RecordingSite", 1 + MOSTLY),
        ("medicated", np.where(MOSTLY, "yes", "no")),
        ("Age", np.where(np.arange(N) % 9, np.round(50 + 30 * ILL + 5 * NOISE), "")),
        (
            "visit date",
            [f"{1 + day % 28}/{3 + 6 * ill}/2020" for day, ill in zip(range(N), ILL, strict=True)],
        ),
    ],
)
def test_a_confound_that_nobody_named_explains_the_score(name, cells):
    found, _ = judged([column("sex", NOISE > 0), column(name, cells)])
    assert found["explain"] and found["columns"] == [name] and found["score"] > 0.85


@pytest.mark.parametrize(
    ("name", "cells", "noted"),
    [
        ("MMSE", np.round(28 - 10 * ILL + 2 * NOISE), True),
        ("dx", np.where(ILL, "F32", "Z00"), True),
        ("cohort", np.where(ILL, "MDD", "HC"), True),
        ("depressed", np.where(ILL, "yes", "no"), True),
        ("age_at_onset", np.where(ILL, np.round(30 + 5 * NOISE), 0), True),
        ("group", np.where(ILL, "Patient", "Control"), False),
        ("record_id", np.arange(N) + 1000 * ILL, False),
        ("comment", [f"seen by nurse {number}" for number in range(N)], False),
        ("sex", np.where(ILL, np.where(NOISE > 0, "F", "M"), ""), False),
    ],
)
def test_a_column_that_restates_the_label_is_no_confound(name, cells, noted):
    found, notes = judged([column(name, cells)])
    assert not found["above_chance"] and not found["explain"]
    assert (name in notes) == noted


def test_a_named_column_counts_whatever_it_holds():
    assert judged([column("MMSE", np.round(28 - 10 * ILL + 2 * NOISE), "named")])[0]["explain"]


def test_an_eeg_that_knows_more_than_the_site_is_not_explained_by_it():
    found, _ = judged([column("site", ILL ^ (np.arange(N) < 8))], eeg=ILL)
    assert (found["score"], found["together"]) == pytest.approx((0.8, 1))
    assert found["above_chance"] and not found["explain"]
    assert 0 < found["eeg_adds_interval"][0] < 0.2 < found["eeg_adds_interval"][1]


def test_a_value_is_explained_by_its_site_and_not_by_its_own_second_spelling():
    age = 50 + 20 * ILL + 4 * NOISE
    columns = [column("site", ILL), column("year", np.round(2020 - age)), column("age_band", age // 10)]
    found, _ = judged(columns, 50.0 + 20 * ILL, eegdg.Value("age"), age)
    assert found["explain"] and found["columns"] == ["site"] and found["score"] < found["chance"] / 2


@pytest.mark.parametrize("target", [CLASSES, eegdg.Value("score")])
@pytest.mark.parametrize("real", [False, True])
def test_sites_that_are_held_out_explain_an_eeg_that_only_tells_their_kind(target, real):
    sites = pd.Series(np.arange(N) // 10, IDS)
    kind = (sites < 2).to_numpy()
    if target is CLASSES:
        y = kind ^ (np.arange(N) % 5 == 0)
        said = y ^ (np.arange(N) % 10 == 1) if real else kind
        y, answers = y.astype(int), pd.DataFrame(np.eye(2)[said.astype(int)], IDS)
    else:
        y = 3 * kind + NOISE
        answers = pd.DataFrame((y if real else 3 * kind) + NOISE[::-1] / 3, IDS)
    folds = [(IDS[sites != site], IDS[sites == site]) for site in range(4)]
    people = People.of(target, pd.Series(y, IDS), folds)
    found = judge(people, [column("site", np.array(list("ABCD"))[sites])], answers, sites)
    assert found["above_chance"] == (not real)
    assert found["explain"] == (not real)


@pytest.mark.parametrize("form", ["%d %b %Y", "%B %d, %Y", "%m/%d/%y"])
def test_a_date_in_any_spelling_is_a_confound(form):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(N) + 200 * ILL, "D")
    assert judged([column("date", days.strftime(form))])[0]["columns"] == ["date"]


def test_equal_groups_give_the_t_interval_of_their_means_and_never_a_narrower_one():
    groups = pd.Series(np.arange(N) % 4, IDS)
    values = pd.Series(NOISE, IDS) + groups
    expected = scipy.stats.ttest_1samp(values.groupby(groups).mean(), 0).confidence_interval()
    found = grouped_interval(values, groups)
    assert (found.low, found.high) == pytest.approx(expected)
    alike = values - values.groupby(groups).transform("mean")
    assert grouped_interval(alike, groups) == mean_interval(alike)


def fitted(folder, x, y, sites, **config):
    """Fit on features in an array file, which also holds each person's site and age."""
    people = np.repeat(np.arange(N), 2)
    x = x[people, None] + np.random.default_rng(1).normal(0, 0.2, (len(people), 3))
    np.savez(folder / "a.npz", X=x, y=y[people], subject=people, site=sites[people], age=20 + people)
    data = {"path": str(folder / "a.npz"), **config.pop("data", {})}
    model = {"preprocess": False, "model": {"name": "sklearn.linear_model:LogisticRegression"}}
    return eegdg.fit({"data": data, "final": True, **model, **config}, out=folder / "run")


@pytest.mark.slow
def test_a_run_says_first_that_the_site_explains_it(tmp_path, capsys):
    result = fitted(tmp_path, MOSTLY, ILL, np.where(MOSTLY, "Leeds", "<York>"))
    assert result.above_chance and result["covariates"]["explain"]
    assert "site" not in result.predictions and "explained by site" in repr(result)
    capsys.readouterr()
    print_result(result)
    assert capsys.readouterr().out.startswith("Above chance, but explained without the EEG, by site.")
    page = (result.path / "report.html").read_text()
    assert "Scores by site" in page and "&lt;York&gt;" in page and "What the EEG adds" in page
    corrected = fitted(tmp_path, MOSTLY, ILL, np.where(np.arange(N) < 20, "Leeds", "York"))
    assert not corrected["covariates"]["explain"]


@pytest.mark.slow
def test_a_run_on_new_sites_counts_sites_and_keeps_them_out_of_its_decoder(tmp_path):
    sites = np.array(["Leeds", "York", "Hull", "Bath"])[np.arange(N) // 10]
    config = {"protocol": {"by": "site"}, "data": {"covariates": ["age"]}}
    result = fitted(tmp_path, np.where(sites == "Bath", NOISE > 0, ILL), ILL, sites, **config)
    rows = result.predictions
    assert (rows["age"].astype(int) == 20 + rows["subject"].astype(int)).all()
    by_site = (rows["label"] == rows["prediction"]).groupby(rows["site"]).mean()
    expected = scipy.stats.ttest_1samp(by_site, 0).confidence_interval()
    assert RunFolder.open(result.path).scores.estimate("accuracy").low == pytest.approx(expected.low)
    assert result["per_person"]["intervals"]["accuracy"][0] < 0.6
    subgroups = result["covariates"]["subgroups"]
    assert [own["metrics"]["accuracy"] for own in subgroups["site"]] == pytest.approx(by_site.tolist())
    assert [own["subgroup"] for own in subgroups["age"]] == ["20 to 33", "34 to 46", "47 to 59"]
    assert not result["covariates"]["explain"]
    stored = b"".join(file.read_bytes() for file in (result.path / "decoder").iterdir())
    assert b"Leeds" not in stored and b"covariates" not in stored


def test_a_gain_at_one_site_of_four_is_no_clear_gain():
    sites, base = np.arange(N) % 4, np.zeros((1, N))
    gains = (sites == 0) + NOISE / 100
    of_people = paired(SeedScores(base + gains, sites, True), SeedScores(base, sites, True))
    of_sites = paired(SeedScores(base + gains, sites, True, sites), SeedScores(base, sites, True, sites))
    expected = scipy.stats.ttest_1samp(np.bincount(sites, gains), 0).pvalue
    assert of_people.p["t"] < 0.01 and of_sites.p["t"] == pytest.approx(expected)
