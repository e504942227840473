"""Keep the source of the user's own plugins in the run folder, and note the state of their git repository.

The source goes nowhere else. Of a repository, only its commit and whether it has changes are noted: its
folder, branch, remote and diff may hold a name, a password or data.
"""

import hashlib
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eegdg.results.keeping import write_keeping
from eegdg.run.plan import Plan
from eegdg.run.record.plugins import definitions_of
from eegdg.runtime.source_hash import is_installed, used_code

#: In a run folder, the copies of the user's modules.
SOURCE = "plugin-source"


def record_code(plan: Plan, folder: Path, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the user's code into `folder`, and return the key `code` of `results.json`.

    earlier: what this returned when the run was last continued. Each commit that had a part stays listed.
    """
    paths: dict[str, Path] = {}
    of_script: dict[str, None] = {}
    for definition in definitions_of(plan):
        code = used_code(definition)
        of_script |= dict.fromkeys(code.script)
        for module, path in code.files.items():
            if not is_installed(module.partition(".")[0]):
                ending = "/__init__.py" if path.stem == "__init__" else ".py"
                paths[module.replace(".", "/") + ending] = path
    contents = {name: path.read_bytes() for name, path in sorted(paths.items())}
    if of_script:
        contents["__main__.py"] = "\n\n".join(of_script).encode(errors="backslashreplace")
    for name, content in contents.items():
        write_keeping(folder / SOURCE / name, content)
    states = list(earlier.get("git", []))
    states += [state for state in git_states(list(paths.values())) if state not in states]
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    return {"git": states, "files": digests}


def git_states(files: Sequence[Path]) -> list[dict[str, Any]]:
    """Return the `commit` of each repository that holds one of the files or the working folder.

    It is `dirty` if a tracked file has changed since that commit, or if one of `files` is not tracked.
    """
    by_folder: dict[Path, list[str]] = {Path.cwd(): []}
    for path in map(Path.resolve, files):
        by_folder.setdefault(path.parent, []).append(path.name)
    dirty: dict[str, bool] = {}
    for folder, names in by_folder.items():
        commit = _git(folder, "rev-parse", "--verify", "HEAD")
        if not commit:
            continue
        changed = _git(folder, "status", "--porcelain", "--untracked-files=no") != ""
        untracked = bool(names) and _git(folder, "ls-files", "--error-unmatch", "--", *names) is None
        dirty[commit] = dirty.get(commit, False) or changed or untracked
    return [{"commit": commit, "dirty": state} for commit, state in dirty.items()]


def _git(folder: Path, *arguments: str) -> str | None:
    """Return what git prints, or None if it fails, is not installed or takes too long."""
    # A repository's own setting `fsmonitor` would name a program for git to run.
    command = ["git", "--no-optional-locks", "-c", "core.fsmonitor=false", *arguments]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").strip()
