"""Gather into one folder what `gpu-check` needs on a machine with no network: gpu-check --bundle DIR."""

import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
#: What the checks import, beyond torch, Lightning and the usual scientific packages.
FOR_CHECKS = """
    annotated-types array-api-compat array-api-extra cloudpickle decorator filelock geoopt lazy-loader
    markdown-it-py mdurl mne omegaconf platformdirs pooch pydantic pydantic-core pygments pyriemann rich
    safetensors typing-extensions typing-inspection
"""
#: What braindecode's networks import, for the check `benchmark`.
FOR_BENCHMARK = """
    axial-positional-embedding braindecode colt5-attention docstring-inheritance einops hyper-connections
    linear-attention-transformer linformer local-attention mne-bids product-key-memory skorch tabulate
    torch-einops-utils torchinfo wfdb
"""
#: Of all these, only pydantic-core has a wheel for each version of Python.
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
SCRIPTS = (
    "scripts/gpu-check",
    "scripts/benchmark",
    "scripts/benchmarks/steps.py",
    "scripts/benchmarks/_networks.py",
    "scripts/benchmarks/_timing.py",
    "tests/layer_by_layer.py",
)
RUN = """#!/bin/sh
# Install the wheels into a temporary folder, and run gpu-check with the arguments given here.
set -eu
bundle="$(cd "$(dirname "$0")" && pwd)"
python="${PYTHON:-python3}"
site="$(mktemp -d)"
trap 'rm -rf "$site"' EXIT
"$python" -m pip install --quiet --no-index --no-deps --no-compile --target "$site" \\
    --find-links "$bundle/wheels" --requirement "$bundle/requirements.txt"
PYTHONPATH="$site${PYTHONPATH:+:$PYTHONPATH}" "$python" "$bundle/scripts/gpu-check" "$@"
"""


def gather(folder: Path, pins: dict[str, str]) -> None:
    """Write the wheels, the scripts, and the script `run` that starts them."""
    wheels = folder / "wheels"
    pip("wheel", "--wheel-dir", wheels, CHECKOUT, *pins.values())
    for python in PYTHONS:
        pip("download", "--dest", wheels, "--python-version", python, pins["pydantic-core"])
    for name in SCRIPTS:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, folder / name)
    (folder / "requirements.txt").write_text("\n".join(["eegdg", *pins.values()]) + "\n")
    (folder / "run").write_text(RUN)
    (folder / "run").chmod(0o755)


def pip(command: str, *words: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", command, "--quiet", "--no-deps", *words], check=True)


def main(folder: Path) -> int:
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        return refuse(f"{folder} is already in use. Give --bundle a new or empty folder.")
    try:
        # The versions that are installed here are known to work together.
        pins = {name: f"{name}=={version(name)}" for name in (FOR_CHECKS + FOR_BENCHMARK).split()}
    except PackageNotFoundError as error:
        return refuse(f"The bundle needs {error.name}, which is not installed. Run: scripts/install dev")
    try:
        with tempfile.TemporaryDirectory() as scratch:  # so that a failed download leaves no half bundle
            gather(Path(scratch, "bundle"), pins)
            shutil.copytree(Path(scratch, "bundle"), folder, dirs_exist_ok=True)
    except subprocess.CalledProcessError:
        return refuse("pip failed, and says why above. A bundle is gathered on a machine with a network.")
    except OSError as error:
        return refuse(f"The bundle was not written: {error}")
    megabytes = sum(wheel.stat().st_size for wheel in folder.glob("wheels/*")) / 1e6
    print(f"{folder} holds {megabytes:.0f} MB of wheels.")
    print(f"Copy it to the GPU machine, and there run: sh {shlex.quote(f'{folder.resolve().name}/run')}")
    return 0


def refuse(message: str) -> int:
    print(message, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
