"""A warm load beside MOABB's get_data, and the memory that preparing takes.

Nothing is downloaded. PhysioNet is measured where its first subjects are in MNE_DATA already.
"""

import math
import os
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path
from unittest.mock import patch

import mne
import moabb
from _timing import QUICK, duration, interleaved, sized, table
from moabb.datasets import BNCI2014_001, PhysionetMI
from moabb.paradigms import LeftRightImagery

from eegdg.datasets.public.download import data_root, mne_data
from eegdg.datasets.public.motor_imagery import BNCI2014001
from eegdg.datasets.public.physionet import Physionet
from eegdg.datasets.simulated import Simulated

SUBJECTS, EACH, PREPARED = sized(([1, 2, 3], 48, (2, 20)), quick=([1], 8, (1,)))


def warm_load(title, kind, theirs, sign):
    """Both sides end with all trials in memory, at 4-38 Hz and 100 Hz."""
    paradigm = LeftRightImagery(fmin=4, fmax=38, tmax=4, resample=100)
    options = {"subjects": list(map(str, SUBJECTS)), "classes": ["left_hand", "right_hand"]}

    def ours():
        return kind(**options).load().x[:]

    with mne_data(sign, data_root(sign)):
        seconds = interleaved({"moabb": lambda: paradigm.get_data(theirs, SUBJECTS), "eegdg": ours}, rounds=3)
    ratio = seconds["moabb"] / seconds["eegdg"]
    return title, len(ours()), duration(seconds["moabb"]), duration(seconds["eegdg"]), f"{ratio:.0f}x"


def warm_loads(scratch):
    files = [path for source in Physionet(subjects="1-3")._sources() for path in source.files]
    if not QUICK and all(path.is_file() for path in files):
        theirs = PhysionetMI()
        theirs.feet_runs = []  # so that it reads the same three runs
        yield warm_load("PhysioNet, 3 subjects", Physionet, theirs, "EEGBCI")
    sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))
    from dataset_files import write

    with mne_data("BNCI", write("bnci2014_001", scratch / "mne_data", SUBJECTS, trials=EACH)):
        yield warm_load("BNCI2014_001's format, generated, 3 subjects", BNCI2014001, BNCI2014_001(), "BNCI")


def preparing(subjects):
    module = Simulated(subjects=subjects, channels=64, seed=subjects)
    tracemalloc.start()
    trials = module.load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return subjects, f"{4 * math.prod(trials.x.shape) / 1e6:.0f} MB", f"{peak / 1e6:.0f} MB"


def main():
    warnings.simplefilter("ignore")
    moabb.set_log_level("error")
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, EEGDG_CACHE=scratch):
        table(["Data", "Trials", "MOABB", "eegdg, warm", "Faster"], warm_loads(Path(scratch)))
        table(["Subjects prepared", "Trials on disk", "Peak memory allocated"], map(preparing, PREPARED))


if __name__ == "__main__":
    main()
