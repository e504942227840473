import numpy as np
import pytest

import eegdg


def folds(labels):
    x = np.zeros((len(labels), 2, 8))
    trials = eegdg.Trials.from_arrays(x, labels, sfreq=100, run=np.arange(len(labels)))
    return eegdg.create("protocols", "within_subject").split(trials.table)


def test_files_of_one_trial_each_are_refused_if_their_classes_follow_time():
    with pytest.raises(eegdg.UserError, match="The classes follow time"):
        folds(["a"] * 10 + ["b"] * 10)
    assert len(folds(["a", "b"] * 10)) == 5
