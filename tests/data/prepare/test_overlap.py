from dataclasses import replace

import mne
import numpy as np
import pytest
from recording_files import load_file, make_raw, save

from eegdg.core.trials import content_digest

RAW = make_raw().set_annotations(mne.Annotations([2, 2.25, 2.5, 3.25, 9, 10], 0, list("121212")))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0, 1, 2, 1, 0, 0]),
        ({"baseline": (-0.5, 0)}, [0, 1, 2, 3, 0, 1]),
        ({"sliding": (1, 1)}, [0, 1, 2, 1, 0, 0]),
    ],
)
def test_trials_that_share_samples_are_counted_and_draw_no_warning(options, expected, tmp_path):
    trials = load_file(save(RAW, tmp_path / "a.fif"), window=(0, 1), **options)
    assert (trials.table["overlaps"].tolist(), trials.warnings) == (expected, ())
    assert content_digest(trials) == content_digest(
        replace(trials, table=trials.table.drop(columns="overlaps"))
    )
    assert "overlaps" not in load_file(tmp_path / "a.fif", window=(0, 0.25)).table


def test_epochs_overlap_only_if_their_onsets_are_real(tmp_path):
    epochs = mne.Epochs(RAW, tmin=0, tmax=1, baseline=None, preload=True, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    assert load_file(tmp_path / "a-epo.fif", window=(0, 1)).table["overlaps"].tolist() == [0, 1, 2, 1, 0, 0]
    epochs.events[:, 0] = 10 * np.arange(6)
    epochs.save(tmp_path / "b-epo.fif", verbose="error")
    assert "overlaps" not in load_file(tmp_path / "b-epo.fif", window=(0, 1)).table
