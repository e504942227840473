"""Compile the C kernels into one library for each instruction set of this kind of processor.

Installing eegdg does this, through hatch_build.py, and `python -m eegdg.compiled.build` does it again.
The file imports only the standard library, because nothing else is installed while a wheel is built.
"""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCES = Path(__file__).with_name("c")
LIBRARIES = Path(__file__).with_name("lib")

_FLAGS = ["-O2", "-ffp-contract=fast", "-ftree-vectorize", "-fno-math-errno", "-shared", "-fPIC"]
#: The compiler's flags for each instruction set, under the name that torch gives to a CPU that has it.
INSTRUCTION_SETS: dict[str, list[str]] = {"DEFAULT": []}
if platform.machine() in ("x86_64", "AMD64"):
    INSTRUCTION_SETS["AVX2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["AVX512"] = ["-mavx512f", "-mavx512bw", "-mavx512vl", "-mfma"]


class BuildError(Exception):
    """The compiler is missing or has failed. The message holds what it said."""


def build(folder: Path = LIBRARIES) -> None:
    """Compile each library that `folder` lacks, or holds only from other sources or damaged."""
    lacking = [name for name in INSTRUCTION_SETS if find(name, folder) is None]
    with ThreadPoolExecutor() as threads:
        builds = [threads.submit(compile_library, name, folder) for name in lacking]
    for finished in builds:
        finished.result()


def compile_library(instruction_set: str, folder: Path) -> Path:
    """Compile one library into `folder`, delete its earlier versions there, and return its path."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    sources = sorted(map(str, SOURCES.glob("*.c")))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            output = Path(scratch, "kernels.so")
            command = [*compiler, *_FLAGS, *INSTRUCTION_SETS[instruction_set], *sources, "-o", str(output)]
            subprocess.run(command, check=True, capture_output=True, errors="replace")
            library = output.replace(folder / _file_name(instruction_set, output))
    except OSError as error:
        raise BuildError(f"The C kernels were not built: {error}") from error
    except subprocess.CalledProcessError as error:
        failure = f"{shlex.join(compiler)} exited with status {error.returncode}"
        raise BuildError(f"The C kernels were not built: {failure}.\n{error.stderr}".strip()) from error
    for earlier in set(folder.glob(f"{instruction_set}-*.so")) - {library}:
        earlier.unlink(missing_ok=True)
    return library


def find(instruction_set: str, folder: Path = LIBRARIES) -> Path | None:
    """Return the library in `folder` that was built from the present sources and is whole, if there is one.

    Loading any other would be fatal: a stale one misreads its arguments, and a cut one kills the process.
    """
    for library in folder.glob(f"{instruction_set}-*.so"):
        if library.name == _file_name(instruction_set, library):
            return library
    return None


def _file_name(instruction_set: str, library: Path) -> str:
    """Name a library by a hash of its own bytes together with all that it is built from."""
    flags = [*_FLAGS, *INSTRUCTION_SETS[instruction_set]]
    digest = hashlib.sha256(f"{sys.platform} {platform.machine()} {flags}".encode())
    for file in [*sorted(SOURCES.glob("*.[ch]")), library]:
        digest.update(file.read_bytes())
    return f"{instruction_set}-{digest.hexdigest()[:20]}.so"


if __name__ == "__main__":
    try:
        build()
    except BuildError as error:
        sys.exit(str(error))
