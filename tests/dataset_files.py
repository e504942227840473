"""Small files in each public dataset's real format and place.

`write(name, root, subjects)` fills `root`, which then serves as MNE_DATA. Signals are noise of 10
microvolts. For 1 s from each cue, C3 also carries a step of `STEP` microvolts times the class number,
so a test can tell window, unit and class from the samples.
"""

import io
import pickle

import numpy as np
from scipy.io import savemat

STEP = 100.0
GIGADB = "gigadb-datasets/live/pub/10.5524/100001_101000"
LEE = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 TP9 CP5 CP1 CP2 CP6 TP10 P7 P3 Pz P4 P8 PO9 O1 Oz "
    "O2 PO10 FC3 FC4 C5 C1 C2 C6 CP3 CPz CP4 P1 P2 POz FT9 FTT9h TTP7h TP7 TPP9h FT10 FTT10h TPP8h TP8 "
    "TPP10h F9 F10 AF7 AF3 AF4 AF8 PO3 PO4"
)
SHIN = (
    "F7 AFF5h F3 AFp1 AFp2 AFF6h F4 F8 AFF1h AFF2h Cz Pz FCC5h FCC3h CCP5h CCP3h T7 P7 P3 PPO1h POO1 POO2 "
    "PPO2h P4 FCC4h FCC6h CCP4h CCP6h P8 T8 VEOG HEOG"
)
SEED_LABELS = [1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1]


def write(name, root, subjects=(1, 2), **sizes):
    """`name` is a `data.name`. `trials` (per run) or `clips` and `seconds` set the size."""
    for subject in subjects:
        WRITERS[name](root, subject, np.random.default_rng([subject, len(name)]), **sizes)
    return root


def bnci2014_001(root, subject, rng, trials=8, runs=2):
    for part in "TE":
        eye_run = _graz(rng, 25, 7, [], 2, ["left hand"])
        classes = ["left hand", "right hand", "feet", "tongue"]
        recorded = [_graz(rng, 25, 7, np.arange(trials) % 4 + 1, 2, classes) for _ in range(runs)]
        name = f"MNE-bnci-data/~bci/database/001-2014/A{subject:02}{part}.mat"
        _save(root / name, data=_cells([eye_run, *recorded]))


def bnci2014_004(root, subject, rng, trials=8):
    for part, sessions in (("T", 3), ("E", 2)):
        labels = np.arange(trials) % 2 + 1
        recorded = [_graz(rng, 6, 0, labels, 3, ["left hand", "right hand"]) for _ in range(sessions)]
        _save(root / f"MNE-bnci-data/~bci/database/004-2014/B{subject:02}{part}.mat", data=_cells(recorded))


def lee2019_mi(root, subject, rng, trials=4):
    for session in (1, 2):
        runs = {}
        for phase in ("train", "test"):
            numbers = np.arange(trials) % 2 + 1
            x, cues = _signal(rng, 62, 12, numbers, 1000, 4.5)
            runs[f"EEG_MI_{phase}"] = {
                "x": x,
                "t": cues[None],
                "fs": 1000,
                "y_dec": 3 - numbers[None],  # this dataset's 1 is the right hand
                "class": np.array([["1", "right"], ["2", "left"]], object),
                "chan": _cells(LEE.split()),
                "EMG": x[:, :4],
                "EMG_index": _cells(["EMG1", "EMG2", "EMG3", "EMG4"]),
            }
        name = f"session{session}/s{subject}/sess{session:02}_subj{subject:02}_EEG_MI.mat"
        _save(root / f"MNE-lee2019-mi-data/{GIGADB}/100542/{name}", **runs)


def cho2017(root, subject, rng, trials=8):
    event = np.tile(np.arange(3584) == 1023, trials // 2).astype(np.uint8)
    eeg = {"srate": 512, "imagery_event": event}
    for number, key in enumerate(("imagery_left", "imagery_right"), 1):
        eeg[key] = 10 * rng.standard_normal((68, len(event)), np.float32)
        for cue in np.flatnonzero(event):
            eeg[key][12, cue : cue + 512] += STEP * number
    _save(root / f"MNE-gigadb-data/{GIGADB}/100295/mat_data/s{subject:02}.mat", eeg=eeg)


def shin2017a(root, subject, rng, trials=4):
    """The cap has no C3, so the step is on Cz."""
    signals, markers = [], []
    for _ in range(6):
        numbers = np.arange(trials) % 2 + 1
        x, cues = _signal(rng, 32, 10, numbers, 200, 11)
        signals.append({"x": x, "clab": _cells(SHIN.split()), "fs": 200})
        markers.append({"time": cues * 5 + 1, "event": {"desc": 16 * numbers}})
    folder = root / f"MNE-eegfnirs-data/EEG/subject {subject:02}/with occular artifact"
    _save(folder / "cnt.mat", cnt=_cells(signals))
    _save(folder / "mrk.mat", mrk=_cells(markers))


def deap(root, subject, rng, clips=10, seconds=4, matlab=False):
    data = 10 * rng.standard_normal((clips, 40, 384 + 128 * seconds))
    data[:, 6, 384 : 384 + 128] += STEP
    data[:, 32:] *= 1000  # the peripheral channels
    labels = np.stack([rng.permutation(np.linspace(1, 9, clips)) for _ in range(4)], 1)
    if matlab:
        _save(root / f"DEAP/data_preprocessed_matlab/s{subject:02}.mat", data=data, labels=labels)
        return
    path = root / f"DEAP/data_preprocessed_python/s{subject:02}.dat"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(python2_pickle({"labels": labels, "data": data}))


def seed(root, subject, rng, seconds=2):
    for date in ("20140603", "20131027", "20131130"):
        lengths = seconds + np.arange(15) % 2
        clips = {
            f"ab_eeg{n + 1}": 10 * rng.standard_normal((62, 200 * s + 1), np.float32)
            for n, s in enumerate(lengths)
        }
        features = {f"de_LDS{n + 1}": rng.normal(20, 1, (62, s, 5)) for n, s in enumerate(lengths)}
        for clip, label in zip(clips.values(), SEED_LABELS, strict=True):
            clip[25, :200] += STEP * (label + 2)
        for folder, arrays in (("Preprocessed_EEG", clips), ("ExtractedFeatures", features)):
            _save(root / "SEED" / folder / f"{subject}_{date}.mat", **dict(sorted(arrays.items())))
            _save(root / "SEED" / folder / "label.mat", label=np.array([SEED_LABELS], np.int16))


def python2_pickle(arrays):
    """As Python 2 wrote it: bytes are `str`, and NumPy's module has its old name."""

    class Pickler(pickle._Pickler):
        def save_bytes(self, value):
            self.write(pickle.BINSTRING + len(value).to_bytes(4, "little") + value)

        dispatch = {**pickle._Pickler.dispatch, bytes: save_bytes}

    file = io.BytesIO()
    Pickler(file, protocol=2).dump(arrays)
    return file.getvalue().replace(b"numpy._core.multiarray", b"numpy.core.multiarray")


def _signal(rng, n_channels, marked, numbers, sfreq, spacing, lead=1):
    """(time, channel), and the cues' samples."""
    cues = np.round((lead + spacing * np.arange(len(numbers))) * sfreq).astype(int)
    x = 10 * rng.standard_normal((round((lead + spacing * len(numbers) + 1) * sfreq), n_channels), np.float32)
    for cue, number in zip(cues, numbers, strict=True):
        x[cue : cue + sfreq, marked] += STEP * number
    return x, cues


def _graz(rng, n_channels, marked, labels, delay, classes):
    """A run. `trial` is where a trial starts, counted from 1; the cue comes `delay` seconds later."""
    x, cues = _signal(rng, n_channels, marked, labels, 250, 5.5, lead=delay + 1)
    return {
        "X": x.astype(float),
        "trial": cues - 250 * delay + 1,
        "y": np.asarray(labels),
        "fs": 250,
        "classes": _cells(classes),
        "artifacts": (np.arange(len(labels)) == 2).astype(np.uint8),
        "gender": "female",
        "age": 22,
    }


def _cells(items):
    cells = np.empty((1, len(items)), object)
    cells[0] = items
    return cells


def _save(path, **variables):
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, variables)


WRITERS = {f.__name__: f for f in (bnci2014_001, bnci2014_004, lee2019_mi, cho2017, shin2017a, deap, seed)}
