"""SEED (Zheng and Lu, 2015), as preprocessed signal or as its authors' features."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.config.ids import Ids, parse_ids, select
from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import TARGET
from eegdg.datasets.cache import SubjectSource
from eegdg.datasets.cached_dataset import CachedDataset
from eegdg.datasets.public.licensed import absent, dataset_folder, read_mat
from eegdg.io.read_errors import damaged
from eegdg.recording.carried import cue_column
from eegdg.recording.channels import normalise
from eegdg.recording.recording import Recording, make_cues

_CAP = (
    "FP1 FPZ FP2 AF3 AF4 F7 F5 F3 F1 FZ F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8 T7 C5 C3 C1 CZ C2 C4 "
    "C6 T8 TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 P7 P5 P3 P1 PZ P2 P4 P6 P8 PO7 PO5 PO3 POZ PO4 PO6 PO8 CB1 O1 "
    "OZ O2 CB2"
)
CHANNELS = tuple(map(normalise, _CAP.split()))
BANDS = ("delta", "theta", "alpha", "beta", "gamma")
CLASSES = {-1: "negative", 0: "neutral", 1: "positive"}
SUBJECTS = [str(number) for number in range(1, 16)]
SFREQ, SESSIONS = 200.0, 3


class SEED(CachedDataset):
    """SEED emotions: 15 subjects, 62 channels, 3 sessions of 15 clips. Licensed: read from a folder.

    The folder holds `Preprocessed_EEG/1_20131027.mat` and so on, with `label.mat`, and the features are in
    `ExtractedFeatures/`. This layout follows public loaders, and has not been checked against the release.
    Each clip is a trial, and sessions are numbered by date. The publisher filtered the signal, so scores
    always have `lookahead: true`.

    path: the folder; by default `SEED` under MNE_DATA.
    features: the authors' features to use in place of signal, such as `de_LDS`: one vector a second.
    sessions: those to use, as lists and ranges. By default all.
    """

    name = "seed"

    def __init__(
        self,
        *,
        path: str | Path | None = None,
        features: str | None = None,
        sessions: Ids | None = None,
        band: tuple[float | None, float | None] | None = (4, 45),
        window: tuple[float, float] | None = None,
        sliding: tuple[float, float] | None = (2, 2),
        **options: Any,
    ) -> None:
        super().__init__(band=band, window=window, sliding=sliding, **options)
        self._choose_classes(list(CLASSES.values()))
        self.recipe = replace(self.recipe, whole=not features)
        self._path, self._features = path, features
        self._chosen = select(self.subjects, SUBJECTS, "data.subjects")
        self._sessions = None if sessions is None else parse_ids(sessions, "data.sessions")
        for name in self.recipe.channels or () if features else ():
            if name not in CHANNELS:
                raise unknown("channel in data.channels", name, CHANNELS)

    def _sources(self) -> list[SubjectSource]:
        folder = dataset_folder(
            self._path, "SEED", ["ExtractedFeatures" if self._features else "Preprocessed_EEG"]
        )
        days = {subject: sorted(folder.glob(f"{subject}_{'[0-9]' * 8}.mat")) for subject in self._chosen}
        missing = [subject for subject, files in days.items() if not files]
        if missing and (self.subjects or len(missing) == len(days)):
            raise absent("SEED", [f"{subject}_<yyyymmdd>.mat" for subject in missing], folder)
        labels = folder / "label.mat"
        if not labels.is_file():
            raise absent("SEED", [labels.name], folder)
        if missing:
            warn(Notice("missing_subject", f"{folder} has no file of subject {listed(missing)}."))
        if odd := [subject for subject, files in days.items() if len(files) not in (0, SESSIONS)]:
            text = (
                f"Subject {listed(odd)} does not have 3 files. "
                "The sessions are numbered by those that are there."
            )
            warn(Notice("missing_session", text))
        sources = []
        for subject in (subject for subject in days if subject not in missing):
            every = {str(session): file for session, file in enumerate(days[subject], 1)}
            own = {
                s: every[s] for s in select(self._sessions, list(every), f"data.sessions (subject {subject})")
            }
            read = partial(self._read, own, labels)
            sources.append(SubjectSource(subject, [own, self._features], read, [*own.values(), labels]))
        return sources

    def _read(self, sessions: dict[str, Path], labels: Path) -> Iterator[Recording]:
        ratings = np.ravel(read_mat(labels).get("label", ())).tolist()
        if not ratings or not set(ratings) <= set(CLASSES):
            raise UserError(f"{labels} must hold `label`, with -1, 0 or 1 for each clip.")
        for session, path in sessions.items():
            clips = self._clips(path, len(ratings))
            for number, (clip, rating) in enumerate(zip(clips, ratings, strict=True), 1):
                name = f"{path.name}, clip {number}"
                if (
                    clip.shape[:1] + clip.shape[2:]
                    != (len(CHANNELS), len(BANDS))[: 2 if self._features else 1]
                ):
                    raise UserError(f"{name} has the shape {clip.shape}, not that of SEED's 62 channels.")
                recording = self._recording(name, clip.astype(np.float32), int(rating))
                yield replace(recording, session=session, lookahead=True)

    def _clips(self, path: Path, count: int) -> list[np.ndarray]:
        from scipy.io import whosmat

        with damaged(path):
            stored = [name for name, *_ in whosmat(path)]
        kind = re.escape(self._features) if self._features else r".*eeg"
        keys = {int(found[1]): name for name in stored if (found := re.fullmatch(rf"{kind}([0-9]+)", name))}
        if sorted(keys) != list(range(1, count + 1)):
            raise UserError(
                f"{path} has {len(keys)} of the {count} clips of {self._features or 'eeg'}. It holds "
                f"{listed(dict.fromkeys(name.rstrip('0123456789') for name in stored))}. It may be "
                "truncated; otherwise correct data.features or data.path."
            )
        arrays = read_mat(path, list(keys.values()))
        return [arrays[keys[number]] for number in sorted(keys)]

    def _recording(self, name: str, clip: np.ndarray, rating: int) -> Recording:
        rated = {cue_column(TARGET): rating}
        if not self._features:
            cues = make_cues([CLASSES[rating]], 0.0, clip.shape[1] / SFREQ, **rated)
            return Recording(name, clip, CHANNELS, SFREQ, cues)
        channels, seconds = self.recipe.channels or CHANNELS, np.arange(clip.shape[1])
        vectors = clip[[CHANNELS.index(channel) for channel in channels]].transpose(1, 0, 2)
        names = tuple(f"{channel} {band}" for channel in channels for band in BANDS)
        cues = make_cues([CLASSES[rating]] * len(seconds), seconds, window=seconds, **rated)
        return Recording(name, vectors.reshape(len(seconds), -1), names, None, cues)
