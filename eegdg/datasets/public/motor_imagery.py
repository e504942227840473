"""The public motor-imagery datasets that the papers use. Windows count from the cue."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.datasets.cache import SubjectSource
from eegdg.datasets.public.from_moabb import ThroughMoabb
from eegdg.recording.recording import Recording

Window = tuple[float, float] | None
HANDS = ["left_hand", "right_hand"]
_GRAZ = "https://lampx.tugraz.at/~bci/database/"
_GIGADB = "https://s3.ap-northeast-1.wasabisys.com/"
_GIGADB_PATH = "gigadb-datasets/live/pub/10.5524/100001_101000"


class BNCI2014001(ThroughMoabb):
    """BCI Competition IV 2a: 9 subjects, 22 channels, 4 classes, 2 sessions.

    Sessions 1 and 2 are MOABB's `0train` and `1test`. Published scores count every trial, so those that are
    marked as artefacts are dropped only with `data.reject_annotations=true`.
    """

    name, moabb_name, sign, url, everyone = "bnci2014_001", "BNCI2014_001", "BNCI", _GRAZ, range(1, 10)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._choose_classes([*HANDS, "feet", "tongue"])
        # Published scores count every trial, so the marks are read only where the user asks for them.
        if self.recipe.reject_annotations not in (False, "auto"):
            self.arguments = {"artifact_handling": "annotate_bad"}

    def files(self, subject: int) -> list[str]:
        return [f"MNE-bnci-data/~bci/database/001-2014/A{subject:02}{part}.mat" for part in "TE"]


class BNCI2014004(ThroughMoabb):
    """BCI Competition IV 2b: 9 subjects, 3 bipolar channels, left against right hand, 5 sessions.

    Sessions 1 to 5 are MOABB's `0train`, `1train`, `2train`, `3test` and `4test`.
    """

    name, moabb_name, sign, url, everyone = "bnci2014_004", "BNCI2014_004", "BNCI", _GRAZ, range(1, 10)

    def __init__(
        self, *, window: Window = (0, 4.5), reference: str | list[str] | None = None, **options: Any
    ) -> None:
        super().__init__(window=window, reference=reference, **options)
        self._choose_classes(HANDS)

    def files(self, subject: int) -> list[str]:
        return [f"MNE-bnci-data/~bci/database/004-2014/B{subject:02}{part}.mat" for part in "TE"]


class Lee2019MI(ThroughMoabb):
    """OpenBMI motor imagery: 54 subjects, 62 channels, left against right hand, 2 sessions.

    online: add each session's run with feedback, as run 2.
    """

    name, moabb_name, sign, url, everyone = "lee2019_mi", "Lee2019_MI", "Lee2019-MI", _GIGADB, range(1, 55)

    def __init__(self, *, online: bool = False, **options: Any) -> None:
        super().__init__(**options)
        self._choose_classes(HANDS)
        self.arguments = {"train_run": True, "test_run": online}

    def files(self, subject: int) -> list[str]:
        folder = f"MNE-lee2019-mi-data/{_GIGADB_PATH}/100542"
        return [f"{folder}/session{n}/s{subject}/sess{n:02}_subj{subject:02}_EEG_MI.mat" for n in (1, 2)]


class Cho2017(ThroughMoabb):
    """GigaDB motor imagery: 52 subjects, 64 channels, left against right hand, one session.

    The files store the trials by class, without their order. Each trial is filtered on its own and the
    classes are made to alternate, so the order in time is only approximate.
    """

    name, moabb_name, sign, url, everyone = "cho2017", "Cho2017", "GIGADB", _GIGADB, range(1, 53)

    def __init__(self, *, window: Window = (0, 3), **options: Any) -> None:
        super().__init__(window=window, **options)
        self._choose_classes(HANDS)

    def files(self, subject: int) -> list[str]:
        return [f"MNE-gigadb-data/{_GIGADB_PATH}/100295/mat_data/s{subject:02}.mat"]

    def adjusted(self, recording: Recording) -> Recording:
        """Cut the stored trials (-2 to 5 s) apart again, and let the classes alternate.

        MOABB joins them into one signal, all left before all right. A split in time order would
        then be a split by class.
        """
        assert recording.sfreq
        cues = recording.cues.iloc[np.argsort(recording.cues.groupby("event").cumcount(), kind="stable")]
        at = np.round(cues["onset"].to_numpy() * recording.sfreq).astype(int)
        before = min(round(2 * recording.sfreq) - 1, at.min())
        after = min(round(5 * recording.sfreq), recording.signal.shape[1] - at.max())
        signal = np.stack([recording.signal[:, cue - before : cue + after] for cue in at])
        cues = cues.assign(onset=np.nan).reset_index(drop=True)
        return replace(recording, signal=signal, cues=cues, tmin=-before / recording.sfreq)


class Shin2017A(ThroughMoabb):
    """The TU Berlin EEG and NIRS study's motor imagery: 29 subjects, 30 channels, 3 sessions.

    Sessions 1 to 3 are MOABB's `0imagery`, `2imagery` and `4imagery`.

    accept: you accept the dataset's licence. Needed only to download it.
    """

    name, moabb_name, sign, everyone = "shin2017a", "Shin2017A", "BBCIFNIRS", range(1, 30)
    url = "http://doc.ml.tu-berlin.de/hBCI"

    def __init__(self, *, accept: bool = False, window: Window = (0, 10), **options: Any) -> None:
        super().__init__(window=window, **options)
        self._choose_classes(HANDS)
        self._accept = accept

    def files(self, subject: int) -> list[str]:
        folder = f"MNE-eegfnirs-data/EEG/subject {subject:02}/with occular artifact"
        return [f"{folder}/cnt.mat", f"{folder}/mrk.mat"]

    def _fetch(self, sources: Sequence[SubjectSource]) -> None:
        missing = [path for source in sources for path in source.files if not path.is_file()]
        if missing and not self._accept:
            raise UserError(
                f"Shin2017A needs {listed(missing, 4)}. Copy the files there, or read the licence at "
                f"{self.url} and set --data.accept=true to download them."
            )
        super()._fetch(sources)

    def dataset(self) -> Any:
        dataset = super().dataset()
        dataset.accept = self._accept  # not among the arguments, which key the cache
        return dataset
