"""Take a run folder: one live run at a time, and only with the config, data and code that began it."""

import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from eegdg.config.load import defaults, to_yaml
from eegdg.config.merge import Config
from eegdg.config.registry import import_object, resolve
from eegdg.config.stored import upgraded
from eegdg.core.errors import UserError
from eegdg.core.trials import content_digest
from eegdg.datasets.cache import file_hash
from eegdg.method.access import exceeds
from eegdg.protocols.fold_checks import PARTS
from eegdg.results.keeping import write_keeping
from eegdg.results.run_folder import SUBMISSION, RunFolder, outdate_report
from eegdg.run.pinning import pinned
from eegdg.run.plan import seeds_of
from eegdg.run.record.released_outputs import recognise_outputs
from eegdg.run.record.user_code import record_code
from eegdg.run.repair import repair
from eegdg.run.run import FINAL, Run
from eegdg.runtime.files import remove, remove_partial, write_json
from eegdg.runtime.locks import Timeout, exclusive
from eegdg.runtime.source_hash import file_hashes, is_certain, source_hash

FORMAT = 1
IDENTITY = "run.json"
#: Keys that change no prediction, and so may change when a run is continued.
OPERATIONAL = ("jobs", "threads", "executor", "logger", "cache", "memory", "metrics", "method_name")
#: Keys that older runs lack. While they have their defaults, they make no difference.
_SINCE_FORMAT_1 = ("metric", "task", "class_weights", "init")
#: Options that only label a run, or allow data and folds that have digests of their own.
_LABELS_AND_CHECKS = (
    ("data", "title"),
    ("data", "positive"),
    ("data", "people"),
    ("protocol", "confounded"),
)
_OUTPUTS = (
    "results.json",
    "predictions.csv",
    "report.html",
    "averages.json",
    "quality.csv",
    "folds",
    "final",
    "decoder",
)
_ABSENT = "(not set)"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the run folder, and keep other runs out of it during the block."""
    lock = ExitStack()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.enter_context(exclusive(folder / ".lock", wait=False))
    except Timeout:
        raise UserError(f"Another run is using {folder}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise UserError(
            f"The run folder {folder} cannot be made: {error.strerror}. Choose another --out."
        ) from None
    with lock:
        yield


def check_config(folder: Path, config: Config) -> None:
    """Refuse a folder that holds someone's files, or work done under another config."""
    stored = read_identity(folder)
    if stored is None:
        for name in ("config.yaml", *_OUTPUTS):
            if (folder / name).exists():
                raise UserError(
                    f"{folder} is not a run folder, and its {name} would be lost. Choose another --out."
                )
    elif _holds_work(folder):
        # `protocol.access` only forbids, and `claim` checks it against what the jobs did.
        old = _without(deciding(pinned(stored["config"], like=config)), "protocol", "access")
        new = _without(deciding(pinned(config)), "protocol", "access")
        changes = changes_since(old, new)
        if changes:
            raise UserError(
                f"{folder} holds a run with a different config:{_indented(changes)}\nTo continue it, give "
                f"--config {folder / 'config.yaml'}. For another run, choose another --out, "
                "or delete that folder."
            )


def changes_since(old: Config, new: Config) -> list[str]:
    """Return how two configs differ. Added seeds do not count, since they only add jobs."""
    if set(seeds_of(old["seeds"])) <= set(seeds_of(new["seeds"])):
        old = old | {"seeds": new["seeds"]}
    return differences(old, new)


def has_task(folder: Path) -> bool:
    """Return whether the folder holds a run with a task, which its data may have chosen."""
    stored = read_identity(folder)
    return bool(stored and stored["config"].get("task"))


def deciding(config: Config) -> Config:
    """Return the keys on which the predictions depend, as the first release would have written them."""
    unset = [key for key in _SINCE_FORMAT_1 if config.get(key) == defaults()[key]]
    kept = {key: value for key, value in config.items() if key not in (*OPERATIONAL, *unset)}
    for section, key in _LABELS_AND_CHECKS:
        kept = _without(kept, section, key)
    return kept


def claim(run: Run) -> None:
    """Record what the run is, or check it against the record and repair it. The caller holds the lock."""
    check_config(run.folder, run.plan.config)
    stored = read_identity(run.folder)
    if stored and "source" not in stored:
        recognise_outputs(run, run.folder / IDENTITY)
    data = describe_data(run)
    code = hash_plugins(run)
    background = _background_digest(run)
    if stored and _holds_work(run.folder):
        _refuse_other_data(run.folder, differences(stored["data"], data))
        _refuse_other_code(run.folder, stored.get("code", {}), code)
        if exceeds(run.access, run.plan.cap):
            raise UserError(
                f"{run.folder} holds a run that had {run.access} access to the test data, and "
                f"protocol.access is {run.plan.cap}. Raise it, or choose another --out."
            )
        repair(run)
        is_edited = stored.get("background", background) != background
        if is_edited or _reported(stored["config"]) != _reported(run.plan.pinned):
            outdate_report(run.folder)
    elif stored and (stored["config"], stored["data"]) != (run.plan.pinned, data):
        for name in _OUTPUTS:
            remove(run.folder / name)
        stored = None
    # A job's folder is left to the job, which may be running on a cluster. The final job also writes here.
    final = run.final_job.folder
    final_lock = exclusive(final / ".lock", wait=False) if final.is_dir() else nullcontext()
    with suppress(Timeout), final_lock:
        remove_partial(run.folder, deep=False)
    identity = {
        "format": FORMAT,
        "id": run_id(run.folder) if stored else uuid.uuid4().hex,
        "config": run.plan.pinned,
        "data": data,
        "background": background,
        "test": run.test,
        "code": code,
        "source": _source(run, stored),
    }
    write_json(run.folder / IDENTITY, identity)
    write_keeping(run.folder / "config.yaml", to_yaml(run.plan.pinned))


def change_seeds(folder: Path, seeds: list[int]) -> None:
    """Let the run in `folder` go on with any other seeds. The jobs of a seed that is dropped stay on disk."""
    stored = read_identity(folder)
    if stored and list(seeds_of(stored["config"]["seeds"])) != seeds:
        outdate_report(folder)
        write_json(folder / IDENTITY, stored | {"config": stored["config"] | {"seeds": seeds}})


def read_identity(folder: Path) -> dict[str, Any] | None:
    """Return the config, data and code that began the run in `folder`, or None if it holds no run."""
    if not (folder / IDENTITY).is_file():
        return None
    try:
        stored = json.loads((folder / IDENTITY).read_text(encoding="utf-8"))
        newer = stored["format"] > FORMAT
        parts = [] if newer else [stored["config"], stored["data"], stored.get("code", {})]
        if not all(isinstance(part, dict) for part in parts):
            raise ValueError("its config or data is no mapping")
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise UserError(f"{folder / IDENTITY} is damaged ({error!r}). Choose another --out.") from None
    if newer:
        raise UserError(
            f"{folder} is a run of format {stored['format']}, newer than this eegdg. Upgrade eegdg."
        )
    return stored | {"config": upgraded(stored["config"])}


def run_id(folder: Path) -> str:
    """Return an id that stays while a run is continued or moved, and changes when it is begun anew."""
    by_place = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:32]
    return (read_identity(folder) or {}).get("id", by_place)


def differences(old: Any, new: Any, key: str = "") -> list[str]:
    """Return a line `key: old -> new` for each value that differs between two nested mappings."""
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return [] if old == new else [f"{key}: {old} -> {new}"]
    lines = []
    for name in {**old, **new}:
        inner_key = f"{key}.{name}".lstrip(".")
        lines += differences(old.get(name, _ABSENT), new.get(name, _ABSENT), inner_key)
    order_matters = key.rpartition(".")[2] in ("preprocess", "transforms", "adapt", "stages")
    if not lines and order_matters and list(old) != list(new):
        lines.append(f"{key}, in order: {list(old)} -> {list(new)}")
    return lines


def describe_data(run: Run) -> dict[str, Any]:
    """Return the facts by which other trials, folds or starting weights show, under names for a message."""
    facts: dict[str, Any] = {}
    for init in (*run.plan.method.inits, *run.plan.method.outside):
        facts[f"weights of {init.key}"] = file_hash(init.paths[0])[:16]
    counts = run.trials.table["subject"].value_counts(sort=False)
    facts["trials of subject"] = {str(subject): int(count) for subject, count in counts.items()}
    facts["channels"] = list(run.trials.channels)
    facts["digest of signals and labels"] = content_digest(run.trials)
    folds = hashlib.sha256()
    for fold in run.folds:
        parts = [getattr(fold, part).tolist() for part in PARTS]
        folds.update(repr([fold.name, *parts]).encode())
    facts["digest of folds"] = folds.hexdigest()[:16]
    return facts


def _background_digest(run: Run) -> str:
    """Hash the columns that no option names. They change no prediction, but may show a confound."""
    text = "" if run.trials.background is None else run.trials.background.to_csv(index=False)
    return hashlib.sha256(ascii(text).encode()).hexdigest()[:16]


def _source(run: Run, stored: dict[str, Any] | None) -> dict[str, Any]:
    """Record the user's code. Where nothing is left to train, the record of what did the training stays."""
    earlier = stored.get("source", {}) if stored and _holds_work(run.folder) else {}
    if stored and all(job.finished for job in run.all_jobs):
        return earlier
    return record_code(run.plan, run.folder, earlier)


def _reported(config: Config) -> list[Any]:
    """Return the settings that change a run's results, though they change no prediction."""
    data = config.get("data", {})
    return [config.get("metrics") or {}, data.get("title"), data.get("positive"), seeds_of(config["seeds"])]


def _holds_work(folder: Path) -> bool:
    """Return whether anything has been trained. If not, the folder is free for a corrected command."""
    for name in ("*.ckpt", "job.json", "predictions.csv", "decoder", SUBMISSION):
        if any(folder.glob(f"folds/*/{name}")) or any(folder.glob(f"{FINAL}/{name}")):
            return True
    # The jobs' folders may have been deleted to save space.
    if (folder / "decoder").exists():
        return True
    stored = RunFolder.find(folder)
    if stored:
        return bool(stored.results["subjects"])
    predictions = folder / "predictions.csv"
    return predictions.is_file() and predictions.read_bytes().count(b"\n") > 1


def _without(config: Config, section: str, key: str) -> Config:
    return config | {section: {name: value for name, value in config.get(section, {}).items() if name != key}}


def hash_plugins(run: Run) -> dict[str, list[str]]:
    """Hash the user's plugins and callbacks. An edit to the dataset shows in the digest of its trials."""
    hashes = {name: source_hash(plugin) for name, plugin in _plugins(run).items()}
    return {name: [found] for name, found in hashes.items() if found}


def hash_files(run: Run) -> dict[str, str]:
    """Hash the files of the user's plugins and callbacks, by module."""
    return {name: found for plugin in _plugins(run).values() for name, found in file_hashes(plugin).items()}


def _plugins(run: Run) -> dict[str, Any]:
    specs = [spec for spec in run.plan.specs if spec.group != "datasets"]
    plugins = {spec.name: resolve(spec.group, spec.name) for spec in specs}
    for stage in run.plan.method.stages:
        callbacks = stage.trainer.get("callbacks") or []
        for callback in callbacks if isinstance(callbacks, list) else [callbacks]:
            path = callback.get("class_path") if isinstance(callback, Mapping) else callback
            module, _, name = str(path).replace(":", ".").rpartition(".")
            if module and isinstance(path, str):
                plugins[path] = import_object(f"{module}:{name}", f"The trainer's '{path}'")
    return plugins


def _refuse_other_code(folder: Path, stored: dict[str, list[str]], present: dict[str, list[str]]) -> None:
    for name, hashes in present.items():
        earlier = stored.get(name, [])
        if earlier == hashes:
            continue
        if earlier and all(map(is_certain, earlier + hashes)):
            problem = f"different code: {name}, or code that it uses, has been edited since that run began."
        else:
            problem = (
                f"code that cannot be compared with {name} as it is now. Either an earlier eegdg began that "
                "run, or the plugin's source or a variable that it uses cannot be read: put it in a module."
            )
        raise UserError(f"{folder} holds a run with {problem}\nChoose another --out, or delete that folder.")


def _refuse_other_data(folder: Path, changes: list[str]) -> None:
    if changes:
        raise UserError(
            f"{folder} holds a run with different data:{_indented(changes)}\n"
            "Choose another --out, or delete that folder."
        )


def _indented(lines: list[str]) -> str:
    return "".join(f"\n  {line}" for line in lines[:20])
