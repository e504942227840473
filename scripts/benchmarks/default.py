"""The default method's five folds on 20 PhysioNet subjects, beside the release 0.1.0.

The subjects must be in MNE_DATA, and the clone must have that release's commit. Each side runs once, from a
warm cache of its own, and is timed from the command's start to its end.
"""

import json
import os
import subprocess
import tempfile
import time
import tomllib
from pathlib import Path

from _timing import python, table

from eegdg.datasets.public.physionet import Physionet

RELEASE = "6681a722a8895663db21d0916f5a416a376e99fd"
ROOT = Path(__file__).resolve().parents[2]
FLAGS = (
    "--config=data/physionet",
    "--config=methods/recommended",
    "--data.subjects=1-20",
    "--protocol.validation=0",
)


def unpack_release(folder: Path) -> str:
    """Write the release's source and entry points into `folder`, and return its PYTHONPATH."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    lines = []
    for group, points in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {value}" for name, value in points.items())]
    metadata = folder / f"eegdg-{project['version']}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Name: eegdg\nVersion: {project['version']}\n")
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    return os.pathsep.join([str(folder), str(folder / "plugins")])


def timed(folder: Path, jobs: str, path: str | None = None) -> tuple[float, float]:
    """Return a run's seconds and accuracy. `path` is the PYTHONPATH of another eegdg than this one."""
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    environment["EEGDG_CACHE"] = str(folder / "cache")
    if path:
        environment["PYTHONPATH"] = path
        # The release compiles its kernels in its first run, which is not to be timed.
        first = ("--data.subjects=3", "--trainer.max_epochs=1", "--protocol.test=3", f"--out={folder}/first")
        python("-P", "-m", "eegdg", "fit", *first, environment=environment)
    python("-P", "-m", "eegdg", "prepare", *FLAGS, environment=environment)
    start, out = time.perf_counter(), folder / f"run-{jobs}"
    python("-P", "-m", "eegdg", "fit", *FLAGS, f"--jobs={jobs}", f"--out={out}", environment=environment)
    return time.perf_counter() - start, json.loads((out / "results.json").read_text())["metrics"]["accuracy"]


def rows(ours: Path, release: Path):
    before, accuracy = timed(release, "1", unpack_release(release))
    yield "0.1.0, whose default is one job", f"{before:.0f} s", f"{accuracy:.1%}", "1"
    for name, jobs in (("one job on one thread", "1"), ("the default, `jobs: auto`", "auto")):
        seconds, accuracy = timed(ours, jobs)
        yield name, f"{seconds:.0f} s", f"{accuracy:.1%}", f"{before / seconds:.2f}"


def main() -> None:
    if not all(path.is_file() for source in Physionet(subjects="1-20")._sources() for path in source.files):
        print("Skipped. Run `eegdg prepare --config data/physionet --data.subjects=1-20` first.\n")
        return
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as release:
        table(["Run", "Time", "Accuracy", "Times faster"], rows(Path(ours), Path(release)))


if __name__ == "__main__":
    main()
