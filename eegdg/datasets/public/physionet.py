"""The EEG Motor Movement/Imagery Dataset (Schalk et al., 2004), from PhysioNet."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from eegdg.config.ids import select
from eegdg.core.errors import UserError
from eegdg.datasets.cache import SubjectSource, file_hash
from eegdg.datasets.cached_dataset import CachedDataset
from eegdg.datasets.public.download import data_root, missing_files, mne_data, trouble_with
from eegdg.io.formats.mne_formats import read_recording
from eegdg.recording.recording import Recording

URL = "https://physionet.org/files/eegmmidb/1.0.0/"
FOLDER = "MNE-eegbci-data/files/eegmmidb/1.0.0"
SUBJECTS = [str(number) for number in range(1, 110)]
#: Recorded at another rate, or with damaged annotations.
LEFT_OUT = ("88", "90", "92", "100", "104", "106")
#: The imagery runs, and what their annotations mean, in MOABB's names.
TASKS = {
    (4, 8, 12): {"T1": "left_hand", "T2": "right_hand", "T0": "rest"},
    (6, 10, 14): {"T1": "hands", "T2": "feet", "T0": "rest"},
}
#: Each imagery run follows one in which the same movement is made.
_RUN_OFFSETS = {"imagined": (0,), "executed": (-1,), "both": (-1, 0)}


class Physionet(CachedDataset):
    """PhysioNet motor imagery: 109 subjects, 64 channels, one session. Downloads what it needs.

    Subjects 88, 90, 92, 100, 104 and 106 have another rate or damaged annotations, and are left out unless
    `data.subjects` names them. The classes are `left_hand` and `right_hand`, and `data.classes` may also name
    `hands`, `feet` and `rest`. Runs keep PhysioNet's numbers. Executed runs are tested on generated files.

    movement: the runs to use: those in which it is `imagined`, those in which it is `executed`, or `both`.
    """

    name = "physionet"

    def __init__(
        self, *, movement: Literal["imagined", "executed", "both"] = "imagined", **options: Any
    ) -> None:
        super().__init__(**options)
        classes = self._choose_classes(
            ["left_hand", "right_hand", "hands", "feet", "rest"], ["left_hand", "right_hand"]
        )
        tasks = {runs: events for runs, events in TASKS.items() if {events["T1"], events["T2"]} & {*classes}}
        meanings = {
            run + step: tasks[runs] for runs in tasks for run in runs for step in _RUN_OFFSETS[movement]
        }
        self._meanings = dict(sorted(meanings.items()))
        # T1 and T2 mean other classes in other runs, so a new file's can be read only if one task is in use.
        codes = next(iter(tasks.values())) if len(tasks) == 1 else {}
        events = {code: name for code, name in codes.items() if name in classes}
        self.recipe = replace(self.recipe, events=events | {name: name for name in classes})
        usual = [subject for subject in SUBJECTS if subject not in LEFT_OUT]
        self._chosen = select(self.subjects, SUBJECTS, "data.subjects") if self.subjects else usual

    def _sources(self) -> list[SubjectSource]:
        root = data_root("EEGBCI") / FOLDER
        sources = []
        for subject in self._chosen:
            files = [root / f"S{subject:0>3}" / f"S{subject:0>3}R{run:02}.edf" for run in self._meanings]
            sources.append(
                SubjectSource(subject, list(self._meanings), partial(self._read, files), files, root)
            )
        return sources

    def _fetch(self, sources: Sequence[SubjectSource]) -> None:
        missing = [path for source in sources for path in source.files if not path.is_file()]
        if missing and (trouble := trouble_with(URL)):
            raise missing_files("PhysioNet", missing, URL, trouble)
        for done, path in enumerate(missing):
            try:
                _download(path)
            except OSError as error:
                raise missing_files("PhysioNet", missing[done:], URL, f"failed ({error})") from None

    def _read(self, files: Sequence[Path]) -> Iterator[Recording]:
        for (run, meanings), path in zip(self._meanings.items(), files, strict=True):
            if not _intact(path):
                raise UserError(
                    f"{path} is truncated or altered: its checksum is not PhysioNet's. "
                    "Delete it, and it will be downloaded again."
                )
            recording = read_recording(path)
            cues = recording.cues.assign(event=recording.cues["event"].map(meanings))
            yield replace(recording, run=str(run), cues=cues.dropna(subset="event"))


def _download(path: Path) -> None:
    from moabb.datasets.download import data_dl

    root = path.parents[len(Path(FOLDER).parts) + 1]
    with mne_data("EEGBCI", root):
        data_dl(URL + _key(path), "EEGBCI", str(root), fname=str(path.relative_to(root / "MNE-eegbci-data")))
    # MOABB checks neither the server's certificate nor the content.
    if not _intact(path):
        path.unlink()
        raise OSError(f"{path.name} arrived with the wrong checksum")


def _key(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def _intact(path: Path) -> bool:
    return file_hash(path) == _checksums()[_key(path)]


@cache
def _checksums() -> dict[str, str]:
    words = resources.files("mne").joinpath("data", "eegbci_checksums.txt").read_text().split()
    return dict(zip(words[::2], words[1::2], strict=True))
