import numpy as np
import pytest

import eegdg
from eegdg.report.run_report import report_figures


@pytest.mark.slow
def test_shorter_windows_are_cut_from_the_start(tmp_path):
    """The classes differ only in the second of two seconds."""
    y, x = np.arange(180) % 2, 10 * np.random.default_rng(0).standard_normal((180, 3, 200))
    x[y == 1, 0, 100:] *= 3
    np.savez(
        tmp_path / "x.npz", X=x, y=y, sfreq=100, ch_names=["Oz", "O1", "O2"], subject=np.arange(180) // 60
    )
    data = {"name": "files", "path": str(tmp_path / "x.npz"), "band": None, "sfreq": None, "window": None}
    data["reference"] = None
    result = eegdg.fit(data=data, model={"name": "run.any_length:AnyLength"}, out=tmp_path / "run")
    means = {each["seconds"]: np.mean([*each["subjects"].values()]) for each in result["window_lengths"]}
    assert list(means) == [0.25, 0.5, 0.75, 1, 1.5, 2] and means[1] < 0.65 and means[1.5] > 0.9
    assert result.headline == "accuracy" and {"averages", "window-lengths"} <= set(
        report_figures(result.path)
    )
