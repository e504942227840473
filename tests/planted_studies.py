"""Simulated two-class studies with one confound planted, or none. scripts/prove-audit uses them too."""

import mne
import numpy as np

import eegdg

KINDS = ("before_cue", "cue_response", "eyes", "muscle", "recording", "order", "no_signal")
CHANNELS = ["Fp1", "Fp2", "F7", "F8", "T7", "C3", "Cz", "C4", "T8", "Pz", "O1", "O2"]
SFREQ, TRIALS, RUNS, PERIOD = 160, 20, 2, 5


def noise(random, count, samples, low, high):
    """Of unit variance, falling with frequency as EEG does."""
    hz = np.fft.rfftfreq(samples, 1 / SFREQ)
    gains = ((hz >= low) & (hz <= high)) / np.sqrt(1 + hz)
    x = np.fft.irfft(np.fft.rfft(random.standard_normal((count, samples))) * gains, samples)
    return x / x.std(axis=1, keepdims=True)


def at(**weights):
    return np.array([weights.get(name, 0.0) for name in CHANNELS])[:, None]


class Planted(eegdg.RecordingDataset):
    """Imagined movement weakens the opposite side's mu rhythm, unless the confound is the only signal."""

    events = {"0": "left", "1": "right"}

    def __init__(self, *, kind: str = "clean", seed: int = 0, **options):
        super().__init__(**{"window": (0, 3), **options})
        self.kind, self.seed = kind, seed

    def subject_ids(self):
        return [str(number) for number in range(1, 11)]

    def recordings(self, subject):
        for run in range(RUNS):
            random = np.random.default_rng([self.seed, int(subject), run, (*KINDS, "clean").index(self.kind)])
            y, cues = self.labels(random, run), 2 + PERIOD * np.arange(TRIALS)
            volts = 1e-6 * self.microvolts(random, y, cues)
            raw = mne.io.RawArray(volts, mne.create_info(CHANNELS, SFREQ, "eeg"), verbose="error")
            yield "1", str(run + 1), raw.set_annotations(mne.Annotations(cues, 0, y.astype(str)))

    def labels(self, random, run):
        if self.kind == "recording":
            return np.full(TRIALS, run % 2)
        if self.kind == "order":  # the class changes four times in five
            return np.cumsum(random.random(TRIALS) < 0.8) % 2
        return random.permutation(TRIALS) % 2

    def microvolts(self, random, y, cues):
        samples, strength = SFREQ * (PERIOD * TRIALS + 3), random.uniform(0.6, 1.4)

        def during(start, stop, values):
            course = np.zeros(samples)
            for cue, value in zip(cues, values, strict=True):
                course[round((cue + start) * SFREQ) : round((cue + stop) * SFREQ)] = value * strength
            return course

        x = 8 * noise(random, len(CHANNELS), samples, 0, 80) + 6 * noise(random, 1, samples, 0, 30)
        x += at(Fp1=20, Fp2=20, F7=8, F8=8) * noise(random, 1, samples, 0, 3)
        sides, sign = (at(C4=1, Cz=0.3, T8=0.3), at(C3=1, Cz=0.3, T7=0.3)), 2 * y - 1
        depth = 0 if self.kind in ("cue_response", "no_signal") else 0.25
        for side, rhythm in enumerate(8 * noise(random, 2, samples, 9, 13)):
            early = during(-1, 0, 0.5 * (y == side) * (self.kind == "before_cue"))
            x += sides[side] * rhythm * (1 - early - during(0.25, 3, depth * (y == side)))
            if self.kind == "cue_response":
                wave = np.sin(2 * np.pi * 8 * np.arange(samples) / SFREQ)
                x += (at(O2=1, Pz=0.3), at(O1=1, Pz=0.3))[side] * wave * during(0.1, 0.4, 12 * (y == side))
        if self.kind == "eyes":
            x += at(F7=1, F8=-1, Fp1=0.5, Fp2=-0.5) * during(0.7, 2.5, 5 * sign)
        if self.kind == "muscle":
            x += at(T7=1, T8=1, F7=0.5, F8=0.5) * noise(random, 1, samples, 30, 75) * during(0, 3, 2.5 * y)
        return x


def fit(kind, seed, out, **keys):
    data = {"name": "planted_studies:Planted", "kind": kind, "seed": seed, **keys.pop("data", {})}
    return eegdg.fit("methods/tangent-space", data=data, out=out, **keys)
