from dataclasses import replace

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score, f1_score

import eegdg
from eegdg.cli.main import main
from eegdg.config.load import load_config
from eegdg.preprocessing.cleaning.cleaned_trials import judge_rows
from eegdg.preprocessing.cleaning.learning import summarise
from eegdg.run.plan import load_trials
from eegdg.tasks.sleep.nights import hypnogram, nights
from eegdg.tasks.sleep.stages import STAGES, stages_among
from eegdg.tasks.sleep.task import Sleep

RATE = 100
#: The frequency in Hz and the microvolts of each older stage's rhythm.
RHYTHMS = {
    "W": (10, 25),
    "1": (6, 20),
    "2": (13, 25),
    "3": (1.5, 70),
    "4": (1, 90),
    "R": (20, 12),
    "?": (3, 9),
}
BOUTS = [("W", 4), ("1", 3), ("2", 5), ("3", 2), ("4", 3), ("?", 1), ("2", 3), ("R", 5), ("W", 2)]
EPOCHS = [stage for stage, count in BOUTS for _ in range(count)]
AASM = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM"}
SCORED = [(30.0 * at, AASM[stage]) for at, stage in enumerate(EPOCHS) if stage in AASM]


def night(seed, epochs=EPOCHS):
    rng, times = np.random.default_rng(seed), np.arange(30 * RATE) / RATE
    waves = [
        size * np.sin(2 * np.pi * hertz * times + rng.uniform(0, 6))
        for hertz, size in map(RHYTHMS.get, epochs)
    ]
    signal = np.concatenate(waves) + rng.normal(0, 10, (2, len(epochs) * len(times)))
    return mne.io.RawArray(1e-6 * signal, mne.create_info(["Fpz-Cz", "Pz-Oz"], RATE, "eeg"), verbose="error")


def bouts():
    durations = 30.0 * np.array([count for _, count in BOUTS])
    names = [f"Sleep stage {stage}" for stage, _ in BOUTS]
    return pd.DataFrame({"onset": np.cumsum(durations) - durations, "duration": durations, "stage": names})


def save_edf(path, raw=None, notes=None):
    signals = []
    for name, values in zip(raw.ch_names, 1e6 * raw.get_data(), strict=True) if raw else ():
        signals.append(edfio.EdfSignal(values, RATE, label=name, physical_dimension="uV"))
    notes = None if notes is None else [edfio.EdfAnnotation(*row) for row in notes.itertuples(index=False)]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, annotations=notes).write(path)


def in_the_file(folder):
    save_edf(folder / "S1.edf", night(0), bouts())
    return {"path": str(folder / "S{subject}.edf")}


def in_a_file_beside(folder):
    save_edf(folder / "S1-PSG.edf", night(0))
    save_edf(folder / "S1-Hypnogram.edf", notes=bouts())
    return {"path": str(folder / "S{subject}-PSG.edf")}


def as_bids_events(folder):
    save_edf(folder / "sub-1/eeg/sub-1_task-sleep_eeg.edf", night(0))
    events = bouts().rename(columns={"stage": "trial_type"})
    events.to_csv(folder / "sub-1/eeg/sub-1_task-sleep_events.tsv", sep="\t", index=False)
    return {"path": str(folder)}


def in_a_column_of_bids_events(folder):
    data = as_bids_events(folder)
    bouts().to_csv(folder / "sub-1/eeg/sub-1_task-sleep_events.tsv", sep="\t", index=False)
    return {**data, "labels": "stage"}


def beside(folder, text):
    save_edf(folder / "S1.edf", night(0))
    (folder / "S1.csv").write_text(text)
    return {"path": str(folder / "S{subject}.edf"), "annotations": str(folder / "S{subject}.csv")}


def as_a_table_of_bouts(folder):
    return beside(folder, bouts().to_csv(index=False))


def as_a_line_for_each_epoch(folder):
    return beside(folder, "\n".join(EPOCHS))


def as_a_line_for_each_5_s(folder):
    return beside(folder, "\n".join(np.repeat(EPOCHS, 6)))


def as_a_marker_for_each_epoch(folder):
    return beside(folder, pd.DataFrame(SCORED, columns=["onset", "stage"]).to_csv(index=False))


def in_the_list_of_recordings(folder):
    save_edf(folder / "S1.edf", night(0))
    table = bouts().rename(columns={"stage": "label"}).assign(file="S1.edf", subject=1)
    table.to_csv(folder / "nights.csv", index=False)
    return {"path": str(folder / "nights.csv")}


def loaded(data):
    return load_trials(load_config(["tasks/sleep", {"data": {"name": "files", **data}}]))


def staged(trials):
    return list(zip(trials.table["onset"], np.array(trials.classes)[trials.y], strict=True))


@pytest.mark.parametrize(
    "form",
    [
        in_the_file,
        in_a_file_beside,
        as_bids_events,
        in_a_column_of_bids_events,
        as_a_table_of_bouts,
        as_a_line_for_each_epoch,
        as_a_line_for_each_5_s,
        as_a_marker_for_each_epoch,
        in_the_list_of_recordings,
    ],
)
def test_each_form_of_hypnogram_gives_the_same_epochs(form, tmp_path):
    trials = loaded(form(tmp_path))
    assert (trials.classes, trials.x.shape[1:], staged(trials)) == (STAGES, (2, 3000), SCORED)
    assert [notice.kind for notice in trials.warnings] == ["inferred_events"]
    assert trials.table["onset"][trials.table["after_gap"]].tolist() == [540]


def lines(form, stages=EPOCHS):
    return "\n".join(form.format(n=at + 1, s=stage, t=30 * at) for at, stage in enumerate(stages))


@pytest.mark.parametrize(
    "text",
    [
        "Night of 1 May\n\nEpoch;Sleep Stage;Scorer\n" + lines("{n};{s};AB") + "\n;;\n;;",
        "stage,epoch,time\n" + lines("{s},{n},23:00:00").replace("?,18,23:00:00\n", ""),
        "epoch,stage\n" + lines("{n},{s}", [*EPOCHS, "W", "W", "W"]),
        "Onset (s),Sleep stage\n" + lines("{t},{s}"),
        "onset,duration,stage\n" + lines("{t},30,{s}", EPOCHS * 3),
        lines("{n},Sleep stage {s}"),
        lines("{s},"),
        lines("{s}\n"),
        lines("{s}").replace("2", "2.000000e+00"),
    ],
    ids=["title", "clock", "longer", "spaced", "far longer", "no header", "comma", "blank", "numpy"],
)
def test_tables_of_stages_as_people_save_them(text, tmp_path):
    assert staged(loaded(beside(tmp_path, text))) == SCORED


def test_bouts_that_are_timed_in_epochs_are_refused(tmp_path):
    in_epochs = bouts().assign(onset=bouts()["onset"] / 30, duration=bouts()["duration"] / 30)
    with pytest.raises(eegdg.UserError, match="not in minutes or epochs"):
        loaded(beside(tmp_path, in_epochs.to_csv(index=False)))


def test_the_two_nights_of_a_person_of_sleep_edf_stay_together(tmp_path):
    for seed, name in enumerate(["SC4001E", "SC4002E", "SC4011F"]):
        save_edf(tmp_path / f"{name}0-PSG.edf", night(seed))
        save_edf(tmp_path / f"{name}C-Hypnogram.edf", notes=bouts())
    ids = loaded({"path": str(tmp_path)}).table[["subject", "session"]].drop_duplicates()
    assert ids.to_numpy().tolist() == [["SC400", "1"], ["SC400", "2"], ["SC401", "1"]]
    with pytest.raises(eegdg.UserError, match="two nights of one person"):
        loaded({"path": str(tmp_path / "{subject}-PSG.edf")})


def test_an_epoch_of_two_stages_takes_the_longer_and_leaves_no_gap(tmp_path):
    rows = "onset,duration,stage\n10,40,Wake\n50,30,N2\n80,8,N3\n88,8,N4\n96,34,N2\n"
    trials = loaded(beside(tmp_path, rows))
    assert staged(trials) == [(10, "W"), (40, "N2"), (70, "N3"), (100, "N2")]
    assert "after_gap" not in trials.table


def test_only_long_wake_at_the_ends_is_trimmed():
    labels = ["W"] * 100 + ["N2"] + ["W"] * 200 + ["REM"] + ["W"] * 70
    cues = pd.DataFrame({"label": labels, "onset": 30.0 * np.arange(len(labels)), "duration": 30.0})
    assert Sleep().cues(cues)["label"].tolist() == labels[40:-10]


@pytest.mark.parametrize(
    "names",
    [
        "Wake,N1,N2,N3,R",
        "0,1,2,3,REM",
        "SLEEP-S0,SLEEP-S1,SLEEP-S2,SLEEP-S4,SLEEP-REM",
        "Wake|0,Stage 1 sleep|1,Stage 2 sleep|2,Stage 3 sleep|3,REM sleep|5",
        "sleep_stage_w,NREM1,nrem 2,SWS,Stage - R",
    ],
)
def test_spellings_of_the_stages(names):
    others = ["Movement time", "Sleep stage ?", "Lights off", "-1", "Arousal"]
    assert stages_among([*names.split(","), *others]) == dict(zip(names.split(","), STAGES, strict=True))


@pytest.mark.parametrize(
    "names", ["0,1,2,3,4", "0,1,2,3,4,5", "W,1,2,3,4", "S1,S2,S3", "T0,T1", "L,R,1,2", "Wake,1,2,5"]
)
def test_names_that_leave_a_doubt_are_no_stages(names):
    assert stages_among(names.split(",")) == {}


def test_numbered_stages_are_refused_until_they_are_named(tmp_path):
    data = beside(tmp_path, "\n".join(EPOCHS).translate(str.maketrans("WR?", "059")))
    with pytest.raises(eegdg.UserError, match=r"data\.events is required"):
        loaded(data)
    events = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "REM"}
    assert staged(loaded({**data, "events": events})) == SCORED


def test_the_figures_of_a_night():
    stages = ["W", "W", "N1", "N2", "W", None, "REM", "W"]
    rows = pd.DataFrame({"onset": 30.0 * np.arange(8), "prediction": stages, "p_W": 0.5})
    drawn = hypnogram(rows.assign(subject="1", session="1", run="1", trial=range(8)))
    assert drawn["stage"].tolist() == [stage or "?" for stage in stages]
    figures = nights(drawn).iloc[0]
    expected = {
        "total_sleep": 1.5,
        "efficiency": 0.429,
        "sleep_latency": 1,
        "rem_latency": 2,
        "unscored": 0.5,
    }
    assert figures[list(expected)].to_dict() == expected and figures["wake_after_sleep_onset"] == 0.5


@pytest.mark.slow
def test_from_nights_to_a_hypnogram_with_nothing_set(tmp_path, capsys):
    for person in range(4):
        save_edf(tmp_path / f"nights/S{person}.edf", night(person), bouts())
    data = {"path": str(tmp_path / "nights/S{subject}.edf")}
    result = eegdg.fit(data=data, protocol__folds=2, final=True, out=tmp_path / "run")
    rows = result.predictions
    kappas = [cohen_kappa_score(own["label"], own["prediction"]) for _, own in rows.groupby("subject")]
    assert (result["task"], result["headline"], result.lookahead) == ("sleep", "kappa", True)
    assert result.metrics["kappa"] == pytest.approx(np.mean(kappas)) and np.mean(kappas) > 0.9
    scores, hypnograms = Sleep().report(result)
    expected = f1_score(rows["label"], rows["prediction"], labels=STAGES, average=None)
    np.testing.assert_allclose(scores.content["F1"], expected)
    assert "By stage" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    true = hypnograms.content.axes[0].lines[0].get_ydata()[::3]
    assert [["W", "REM", "N1", "N2", "N3"][int(level)] for level in true] == [stage for _, stage in SCORED]

    save_edf(tmp_path / "new.edf", night(9))
    assert (
        main(
            [
                "predict",
                str(tmp_path / "run/decoder"),
                str(tmp_path / "new.edf"),
                "--out",
                str(tmp_path / "new.csv"),
            ]
        )
        == 0
    )
    written = pd.read_csv(tmp_path / "new-hypnogram.csv").set_index("onset")["stage"]
    assert written.index.tolist() == [30 * at for at in range(len(EPOCHS))]
    assert np.mean([written[onset] == stage for onset, stage in SCORED]) > 0.9

    assert main(["audit", str(tmp_path / "run")]) == 0
    assert "No control found a confound" in " ".join(capsys.readouterr().out.split())


def test_cleaning_keeps_deep_sleep_and_restless_wake(tmp_path):
    trials = loaded(in_the_file(tmp_path))
    stages, x = np.array(trials.classes)[trials.y], trials.x[:]
    summary = summarise(trials, np.flatnonzero(~np.isin(stages, ["W", "N3"])))
    for gain, quality in ((1, "ok"), (4, "ok"), (20, "unfamiliar")):
        louder = replace(trials, x=x * np.where(stages == "W", gain, 1).astype(np.float32)[:, None, None])
        found = judge_rows(summary, louder, np.arange(len(x))).quality
        assert (set(found[stages == "W"]), set(found[stages != "W"])) == ({quality}, {"ok"})
