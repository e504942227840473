import numpy as np
import pandas as pd
import pytest
from format_files import NAMES, RATE, X, save_xdf, xdf_stream
from recording_files import AS_STORED, make_raw, save, save_arrays
from scipy.io import savemat

from eegdg import UserError
from eegdg.datasets.files import Files


def write(path, seed=1):
    """Ten seconds in the format of the suffix."""
    path.parent.mkdir(exist_ok=True)
    x, times = np.roll(X, 99 * seed, 1), np.arange(1280) / RATE
    if path.suffix == ".mat":
        savemat(path, {"eeg": x, "fs": RATE, "channels": NAMES})
    elif path.suffix == ".xdf":
        channels = [(name, "EEG", "") for name in NAMES]
        save_xdf(path, xdf_stream("amp", x.T, times, rate=RATE, channels=channels))
    elif path.suffix == ".csv":
        pd.DataFrame(x.T, pd.Index(times, name="time"), NAMES).to_csv(path)
    elif path.suffix == ".npz":
        save_arrays(path, X=x[None], y=None, ch_names=NAMES)
    else:
        save(make_raw(seed, channels=NAMES, events="1", seconds=10), path)


def names(path):
    return [item.name for item in Files(path=path, people="one_per_file").items()]


def test_a_folder_gives_its_recordings_and_not_what_lies_beside_them(tmp_path):
    for name in ("a.fif", "a.csv", "a.mat", "b.mat", "c.xdf", "d.csv"):
        write(tmp_path / name)
    savemat(tmp_path / "labels.mat", {"classlabel": np.ones(288)})
    savemat(tmp_path / "results.mat", {"scores": np.ones((40, 200))})
    (tmp_path / "people.csv").write_text("subject,age,C3\n1,20,0.5\n2,30,0.6\n")
    (tmp_path / "events.txt").write_text("".join(f"{100 * i} 0 1\n" for i in range(300)))
    (tmp_path / "list.csv").write_text("file,label\nb.mat,1\nd.csv,2\n")
    (tmp_path / "README.txt").write_text("Recorded in 2020.\n")
    assert names(tmp_path) == names(tmp_path / "{subject}.*") == ["a.fif", "b.mat", "c.xdf", "d.csv"]
    assert (names(tmp_path / "list.csv"), names(tmp_path / "a.csv")) == (["b.mat", "d.csv"], ["a.csv"])


def test_a_pattern_with_a_suffix_reports_a_broken_file(tmp_path):
    (tmp_path / "s1.csv").touch()
    with pytest.raises(UserError, match=r"s1\.csv is not a recording"):
        Files(path=tmp_path / "s{subject}.csv").load()


@pytest.mark.parametrize("suffix", [".fif", ".mat", ".xdf", ".csv", ".npz"])
def test_the_path_gives_a_whole_file_its_class(suffix, tmp_path):
    write(tmp_path / f"rest/ann{suffix}", 1)
    write(tmp_path / f"task/ann{suffix}", 2)
    options = AS_STORED | {"window": None, "sliding": (5, 5)}
    trials = Files(path=tmp_path / f"{{label}}/{{subject}}{suffix}", **options).load()
    assert (trials.classes, trials.y.tolist(), trials.x.shape) == (
        ("rest", "task"),
        [0, 0, 1, 1],
        (4, 4, 640),
    )
    assert (set(trials.table["subject"]), trials.warnings) == ({"ann"}, ())


def test_names_that_differ_only_in_case_are_announced(tmp_path):
    write(tmp_path / "rest_1.mat", 1)
    write(tmp_path / "Rest_2.mat", 2)
    with pytest.raises(UserError, match=r"""Rest and rest differ only.*'{"Rest": "Rest", "rest": "Rest"}'"""):
        Files(path=tmp_path / "{label}_{subject}.mat").items()
    Files(path=tmp_path / "{label}_{subject}.mat", events={"Rest": "Rest", "rest": "Rest"}).items()
    (tmp_path / "list.csv").write_text("file,subject,label\nrest_1.mat,ab,x\nRest_2.mat,AB,y\n")
    [notice] = Files(path=tmp_path / "list.csv", window=None).load().warnings
    assert "AB counts as ab" in notice
    save_arrays(tmp_path / "a.npz", y=[0, 1] * 4, Y=[1, 0] * 4)
    assert [Files(path=tmp_path / "a.npz", labels=key).load().y[0] for key in (None, "Y")] == [0, 1]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"signl": "X"}, "Did you mean 'signal'"),
        ({"sfreq": -1}, "from 0 to"),
        ({"trigger": [1]}, "must name"),
    ],
)
def test_a_wrong_layout_is_refused_before_any_file_is_read(layout, message):
    with pytest.raises(UserError, match=message):
        Files(path="nowhere", layout=layout)
