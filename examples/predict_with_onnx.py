"""From a raw recording to a decoder's probabilities or values, without eegdg.

    eegdg export personal --out personal.onnx
    python predict_with_onnx.py personal.onnx recording.edf

It needs mne, scipy and onnxruntime. It neither repairs bad channels nor abstains.
"""

import csv
import json
import os
import re
import sys
from fractions import Fraction
from pathlib import Path

import mne
import numpy as np
from scipy import signal


def predict(path: Path, raw: mne.io.BaseRaw) -> tuple[list[str], np.ndarray]:
    """Return the names of the columns, and a row for each trial: its onset, then the graph's output."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    description = json.loads(path.with_suffix(".json").read_bytes())
    if steps := [step["name"] for step in description["preprocess"]]:
        sys.exit(f"The graph lacks the steps {steps}. Export a calibrated decoder, without --network_only.")
    onsets, trials = trials_of(raw, description["recipe"])
    [answers] = onnxruntime.InferenceSession(path).run(None, {"trials": trials})
    names = [column.get("class") or column["value"] for column in description["output"]["columns"]]
    return ["onset", *names], np.c_[onsets, answers]


def trials_of(raw: mne.io.BaseRaw, recipe: dict) -> tuple[np.ndarray, np.ndarray]:
    """Return the onsets in seconds, and the trials as float32 (trial, channel, time) in microvolts."""
    refuse_what_needs_eegdg(raw, recipe)
    x = resampled(filtered(referenced(raw, recipe), raw.info["sfreq"], recipe), raw.info["sfreq"], recipe)
    if recipe["sliding"]:
        begin, end = 0, recipe["sliding"][0]
        cues = np.arange(0, raw.duration - end + 1e-6, recipe["sliding"][1])
    else:
        begin, end = recipe["window"]
        events = list(recipe["events"] or recipe["targets"].get("label", ()))
        cues = raw.annotations.onset[np.isin(raw.annotations.description, events)] - raw.first_time
    rate, onsets, trials = recipe["sfreq"], [], []
    size, lead = round((end - begin) * rate), np.floor(begin * rate + 0.501)
    first, stop = 0, 0  # the baseline, in samples from a trial's start
    if recipe.get("baseline"):
        early, late = recipe["baseline"]
        first = 0 if early is None else int(np.ceil(early * rate - lead - 1e-6))
        last = size if late is None else int(np.floor(late * rate - lead + 1e-6))
        stop = size if last == size else last + 1
    for cue in cues:
        start = int(np.floor((cue + begin) * rate + 0.501))
        if start + min(first, 0) >= 0 and start + max(stop, size) <= x.shape[1]:
            level = x[:, start + first : start + stop].mean(1, keepdims=True) if stop > first else 0
            onsets.append(cue)
            trials.append(x[:, start : start + size] - level)
    if not trials:
        sys.exit("The recording has no whole trial at an annotation that names one of the decoder's events.")
    return np.array(onsets), np.array(trials, np.float32)


def refuse_what_needs_eegdg(raw: mne.io.BaseRaw, recipe: dict) -> None:
    if not (recipe.get("channels") and recipe.get("sfreq")):
        sys.exit(
            "The decoder was trained on ready-made trials. Give the graph trials that are made likewise."
        )
    breaks = "(?i)boundary|^edge|acq_skip|disconnection|new segment|dc correction|^-99|^32766"
    lacking = {
        "data.moving_standardisation": recipe["moving_standardisation"],
        "data.unit": recipe["unit"],
        "a causal FIR filter": recipe["causal"] and recipe.get("filter") == "fir",
        "a baseline of sliding windows": recipe["sliding"] and recipe.get("baseline"),
        "rebuilding of bad channels": raw.info["bads"] or isinstance(recipe["interpolate"], list),
        "filtering across breaks": any(re.search(breaks, text) for text in raw.annotations.description),
    }
    for what, needed in lacking.items():
        if needed:
            sys.exit(f"This example does not do {what}. Use `eegdg predict`.")


def referenced(raw: mne.io.BaseRaw, recipe: dict) -> np.ndarray:
    """Return the decoder's channels in its order, in microvolts, less their reference."""
    names = [recipe["rename"].get(name, name).strip(". ").lower() for name in raw.ch_names]
    x = (raw.copy().load_data().apply_proj().get_data() * 1e6).astype(np.float32).astype(np.float64)

    def rows(channels: list[str]) -> np.ndarray:
        if missing := [name for name in channels if name.lower() not in names]:
            sys.exit(
                f"The recording has no channels {missing}. Rename its channels, which are {raw.ch_names}."
            )
        return x[[names.index(name.lower()) for name in channels]]

    anchors = recipe["channels"] if recipe["reference"] == "average" else recipe["reference"]
    return rows(recipe["channels"]) - (rows(anchors).mean(0) if anchors else 0)


def filtered(x: np.ndarray, sfreq: float, recipe: dict) -> np.ndarray:
    """Apply the notches and the band-pass: forward only for a causal decoder, and otherwise both ways."""
    low, high = recipe["band"] or (None, None)
    low, high = low or None, None if high == sfreq / 2 else high
    sections = [np.concatenate(signal.iirnotch(hz, 30, sfreq)) for hz in recipe["notch"] if hz < sfreq / 2]
    fir = recipe.get("filter") == "fir"
    if (low or high) and not fir:
        kind = "bandpass" if low and high else "highpass" if low else "lowpass"
        edges = [low, high] if low and high else low or high
        sections += list(signal.butter(recipe["filter_order"], edges, kind, fs=sfreq, output="sos"))
    sos = np.array(sections)
    if sections and recipe["causal"]:
        x = signal.sosfilt(sos, x, zi=signal.sosfilt_zi(sos)[:, None] * x[:, :1])[0]
    elif sections:
        x = signal.sosfiltfilt(sos, x, padlen=min(mne.filter.estimate_ringing_samples(sos), x.shape[1] - 1))
    return mne.filter.filter_data(x, sfreq, low, high) if fir and (low or high) else x


def resampled(x: np.ndarray, sfreq: float, recipe: dict) -> np.ndarray:
    """Bring the signal to the decoder's rate: at minimum phase for a causal decoder."""
    ratio = Fraction(recipe["sfreq"] / sfreq).limit_denominator(1000)
    if abs(ratio * sfreq / recipe["sfreq"] - 1) > 1e-9:
        sys.exit(f"This example does not resample from {sfreq} Hz. Use `eegdg predict`.")
    if ratio == 1:
        return x
    up, down = ratio.as_integer_ratio()
    if not recipe["causal"]:
        offset = x.mean(1, keepdims=True)
        return signal.resample_poly(x - offset, up, down, axis=1, padtype="edge") + offset
    taps = signal.firwin(20 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    taps = signal.minimum_phase(signal.fftconvolve(taps, taps), n_fft=1 << (64 * len(taps)).bit_length())
    for phase in range(up):
        taps[phase::up] /= taps[phase::up].sum()
    return signal.upfirdn(taps, x - x[:, :1], up, down)[:, : -(-x.shape[1] * up // down)] + x[:, :1]


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    mne.set_log_level("error")
    header, table = predict(Path(sys.argv[1]), mne.io.read_raw(sys.argv[2]))
    csv.writer(sys.stdout, lineterminator="\n").writerows([header, *table.round(6).tolist()])
