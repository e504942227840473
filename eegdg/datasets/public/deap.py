"""DEAP (Koelstra et al., 2012), in its preprocessed release for Python or MATLAB."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.config.ids import select
from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.notices import Notice, warn
from eegdg.datasets.cache import SubjectSource
from eegdg.datasets.cached_dataset import CachedDataset
from eegdg.datasets.public.licensed import absent, dataset_folder, read_mat, read_pickle
from eegdg.recording.carried import cue_column
from eegdg.recording.recording import Recording, make_cues

CHANNELS = (
    "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "
    "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
)
RATINGS = ("valence", "arousal", "dominance", "liking")
SUBJECTS = [str(number) for number in range(1, 33)]
SFREQ, BASELINE = 128.0, 3.0


class DEAP(CachedDataset):
    """DEAP emotion ratings: 32 subjects, 32 channels, 40 clips of 60 s. Licensed: read from a folder.

    The folder holds `data_preprocessed_python/s01.dat` or `data_preprocessed_matlab/s01.mat`, and so on. This
    layout follows public loaders, and has not been checked against the release. No code in a pickle is run.
    Each clip is a trial, without its 3 s of baseline. The publisher filtered the signal, so scores always
    have `lookahead: true`. The ratings are `valence`, `arousal`, `dominance` and `liking`.

    path: the folder; by default `DEAP` under MNE_DATA.
    ratings: by target, the threshold above which a rating is `high`; by default valence and arousal at 5.
    target: the one rating to predict as a value, in place of `ratings`.
    """

    name = "deap"

    def __init__(
        self,
        *,
        path: str | Path | None = None,
        ratings: dict[str, float] | None = None,
        target: str | None = None,
        reference: str | list[str] | None = None,
        band: tuple[float | None, float | None] | None = None,
        sfreq: float | None = None,
        window: tuple[float, float] | None = None,
        sliding: tuple[float, float] | None = (2, 2),
        **options: Any,
    ) -> None:
        super().__init__(
            reference=reference, band=band, sfreq=sfreq, window=window, sliding=sliding, **options
        )
        for name in ratings or ():
            if name not in RATINGS:
                raise unknown("target in data.ratings", name, RATINGS)
        if target and target.casefold() not in RATINGS:
            raise unknown("rating in data.target", target, RATINGS)
        if self.recipe.classes:
            raise UserError("DEAP has ratings, not classes. Use data.ratings in place of data.classes.")
        usual = {} if target else {"valence": 5.0, "arousal": 5.0}
        self.recipe = replace(self.recipe, ratings=ratings or usual)
        if target:
            self._choose_target(target.casefold(), missing=[])
        self._path = path
        self._chosen = select(self.subjects, SUBJECTS, "data.subjects")

    def _sources(self) -> list[SubjectSource]:
        folder = dataset_folder(self._path, "DEAP", ["data_preprocessed_python", "data_preprocessed_matlab"])
        found = {
            subject: file
            for subject in self._chosen
            for file in (folder / f"s{subject:0>2}{suffix}" for suffix in (".mat", ".dat"))
            if file.is_file()
        }
        missing = [subject for subject in self._chosen if subject not in found]
        if missing and (self.subjects or not found):
            raise absent("DEAP", [f"s{subject:0>2}.dat" for subject in missing], folder)
        if missing:
            warn(Notice("missing_subject", f"{folder} has no file of subject {listed(missing)}."))
        return [
            SubjectSource(subject, file, partial(self._read, file), [file]) for subject, file in found.items()
        ]

    def _read(self, path: Path) -> Iterator[Recording]:
        stored = read_mat(path) if path.suffix == ".mat" else read_pickle(path)
        data, labels = (
            np.asarray(stored.get(k) if isinstance(stored, dict) else ()) for k in ("data", "labels")
        )
        baseline = round(BASELINE * SFREQ)
        if (
            data.ndim != 3
            or data.shape[1] < 32
            or data.shape[2] <= baseline
            or labels.shape != (len(data), 4)
        ):
            raise UserError(
                f"{path} is not from DEAP's preprocessed release, where data is (40, 40, 8064) and labels "
                f"is (40, 4). Here they are {data.shape} and {labels.shape}."
            )
        if not np.isfinite(labels).all():
            raise UserError(f"{path} has no rating for clip {np.argwhere(~np.isfinite(labels))[0, 0]}.")
        cues = make_cues([""] * len(data), **{cue_column(t): labels[:, i] for i, t in enumerate(RATINGS)})
        # Without a window, a trial is the clip; a window that starts before 0 reaches into the baseline.
        start = 0 if self.recipe.window else baseline
        signal = data[:, :32, start:].astype(np.float32)
        tmin = (start - baseline) / SFREQ
        yield Recording(path.name, signal, tuple(CHANNELS.split()), SFREQ, cues, tmin=tmin, lookahead=True)
