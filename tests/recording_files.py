"""A small recording, and writers for the formats that `files` reads."""

import struct

import mne
import numpy as np
from scipy.io import savemat

from eegdg.datasets.files import Files

CHANNELS = ["FC5", "C3", "Cz", "C4", "FC6", "Pz"]
EVENTS = {"1": "left", "2": "right"}
AS_STORED = {"band": None, "sfreq": None, "reference": None}


def make_raw(seed=0, *, sfreq=128, channels=CHANNELS, events="12211221", seconds=None):
    """Noise in whole quarters of a microvolt, with an event every 5 s from 2 s on."""
    seconds = seconds or 5 * len(events) + 3
    x = np.round(40 * np.random.default_rng(seed).standard_normal((len(channels), seconds * sfreq))) / 4
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(list(channels), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(2 + 5 * np.arange(len(events)), 0, list(events)))


def changed(raw, signal):
    return mne.io.RawArray(signal, raw.info, verbose="error").set_annotations(raw.annotations)


def save(raw, path):
    """In the format of `path`'s extension."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with mne.use_log_level("error"):
        if ".fif" in path.suffixes:
            raw.save(path, overwrite=True)
        elif path.suffix == ".vhdr":
            marked = raw.copy()
            marked.annotations.rename({name: f"Stimulus/S{name:>3}" for name in raw.annotations.description})
            marked.export(path, overwrite=True)
        elif path.suffix == ".set":
            notes = raw.annotations
            save_eeglab(path, raw, raw.get_data() * 1e6, notes.description, notes.onset * raw.info["sfreq"])
        elif path.suffix == ".gdf":
            _save_gdf(raw, path)
        else:
            raw.export(path, overwrite=True)
    return path


def save_arrays(path, seed=0, *, trials=8, samples=512, **arrays):
    """An array file. An array given as None is left out."""
    x = 10 * np.random.default_rng(seed).standard_normal((trials, len(CHANNELS), samples))
    stored = {"X": x, "y": np.arange(trials) % 2, "sfreq": 128, "ch_names": CHANNELS, **arrays}
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **{key: value for key, value in stored.items() if value is not None})
    return stored


def save_eeglab(path, raw, x, events, samples):
    """`x` is (channel, time), or (channel, time, epoch) with one event in each epoch."""
    records = np.rec.fromarrays
    names, latencies = np.array(list(events), object), np.asarray(samples, float) + 1
    fields = {"data": x, "srate": raw.info["sfreq"], "nbchan": len(x), "pnts": x.shape[1], "trials": 1}
    fields |= {"xmin": 0.0, "xmax": (x.shape[1] - 1) / raw.info["sfreq"], "ref": "common"}
    fields["chanlocs"] = records([np.array(raw.ch_names, object)], names="labels")
    fields["event"] = records([names, latencies], names="type,latency")
    if x.ndim == 3:
        fields |= {"trials": x.shape[2], "epoch": records([names], names="eventtype")}
    savemat(path, fields, appendmat=False)


def _save_gdf(raw, path):
    """GDF 1.25: the fixed header, one array per channel field, one-second records, the event table."""
    n, rate = len(raw.ch_names), round(raw.info["sfreq"])
    records = raw.n_times // rate
    parts = [b"GDF 1.25", b"X X".ljust(160), b"2020010100000000", struct.pack("<q", 256 * (n + 1)), bytes(44)]
    parts += [struct.pack("<qIII", records, 1, 1, n), *(name.encode().ljust(16) for name in raw.ch_names)]
    parts += [b" " * 80 * n, b"uV".ljust(8) * n]
    parts += [
        struct.pack(f"<{kind}", value) * n
        for kind, value in zip("ddqq", (-8e3, 8e3, -32000, 32000), strict=True)
    ]
    parts += [b" " * 80 * n, struct.pack("<I", rate) * n, struct.pack("<I", 3) * n, bytes(32 * n)]
    parts.append(
        np.round(raw.get_data() * 4e6).astype("<i2").reshape(n, records, rate).swapaxes(0, 1).tobytes()
    )
    notes = raw.annotations
    parts += [b"\x01", rate.to_bytes(3, "little"), struct.pack("<I", len(notes))]
    parts += [
        (notes.onset * rate + 1).astype("<u4").tobytes(),
        np.array(list(map(int, notes.description)), "<u2").tobytes(),
    ]
    path.write_bytes(b"".join(parts))


def load_file(path, **options):
    """The trials of one file, unprocessed unless `options` say otherwise."""
    return Files(path=path, **{"events": EVENTS, **AS_STORED, **options}).load()


def kinds(trials):
    return [notice.kind for notice in trials.warnings]


def mne_epochs(raw, tmin=0, tmax=4, **options):
    """What MNE cuts at the events 1 and 2, in microvolts and without the end sample."""
    events, _ = mne.events_from_annotations(raw, {"1": 1, "2": 2}, verbose="error")
    epochs = mne.Epochs(raw, events, None, tmin, tmax, **{"baseline": None, **options}, verbose="error")
    return epochs.get_data(verbose="error")[..., :-1] * 1e6


def pulses(raw, codes, width=10):
    """A trigger vector with `codes` at the times of `raw`'s events."""
    values = np.zeros(raw.n_times)
    for start, code in zip(raw.time_as_index(raw.annotations.onset), codes, strict=True):
        values[start : start + width] = code
    return values
