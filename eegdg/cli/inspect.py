"""`eegdg inspect`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdg.cli.arguments import ConfigParser, split
from eegdg.config.load import load_config
from eegdg.config.shipped import shipped_configs
from eegdg.core.errors import UserError, listed

if TYPE_CHECKING:
    from eegdg.core.trials import Trials
    from eegdg.datasets.files import Files
    from eegdg.datasets.inspection import Inspected


def run(argv: list[str]) -> int:
    parser = ConfigParser("inspect", "Show what is in recordings or a dataset, and what looks wrong.")
    parser.add_argument("paths", nargs="*", metavar="PATH", help="a file, folder, pattern, table or config")
    parser.add_argument(
        "--out", type=Path, help="draw the classes' ERPs, spectra or ERD maps into this folder"
    )
    own, overrides = split(argv, ["--help", "--config", "--out"])
    arguments = parser.parse_intermixed_args(own)
    if not (arguments.paths or arguments.config or overrides):
        raise UserError("Say what to inspect: a file, a folder, a pattern or a config. See --help.")
    configs = [path for path in arguments.paths if _is_config(path)]
    if paths := [path for path in arguments.paths if path not in configs]:
        overrides += [("data.name", "files"), ("data.path", paths)]
    config = load_config([*configs, *arguments.config], overrides)

    from eegdg.datasets.files import Files
    from eegdg.preprocessing.study.task_hints import without_expected
    from eegdg.run.plan import data_module, load_trials

    module = data_module(config)
    trials, suspect = _show_files(module) if isinstance(module, Files) else (load_trials(config), [])
    if trials is not None:
        suspect += _show_trials(trials)
    if arguments.out:
        _draw(trials, arguments.out, config.get("task"))
    suspect = list(without_expected(suspect, config))
    print("\nSuspect:" if suspect else "\nNothing suspect.")
    for text in dict.fromkeys(suspect):
        print(f"- {text}")
    return 0


def _is_config(path: str) -> bool:
    shipped = any(config.name == path for config in shipped_configs())
    return path.lower().endswith((".yaml", ".yml")) or (shipped and not os.path.exists(path))


def _draw(trials: Trials | None, out: Path, task: str | None) -> None:
    from eegdg.report.data_figures import write_data_figures

    path = None if trials is None else write_data_figures(trials, out, task)
    print(f"\nFigure: {path}" if path else "\nNo figure was drawn: it needs labelled trials of signal.")


def _show_files(module: Files) -> tuple[Trials | None, list[str]]:
    """Print what the files hold. Gives their trials, if the options say how to make any, and the doubts."""
    from eegdg.datasets.inspection import inspect_items
    from eegdg.recording.events import counted

    module.only_looking = True
    recipe = module.recipe
    found = inspect_items(module.items(training=False), recipe)
    if not found.seen:
        raise UserError(found.faults[0])
    header = ["file", "subject", "session", "run", "channels", "rate", "length", "amplitude", "events"]
    _table(header, map(_row, found.seen))
    channels = dict.fromkeys(name for one in found.seen for name in one.channels)
    print(f"\nChannels ({len(channels)}): {listed(channels, 256)}")
    if others := dict.fromkeys(name for one in found.seen for name in one.others):
        print(
            f"{'Not in data.channels' if recipe.channels else 'Not EEG'}, so left out: {listed(others, 40)}"
        )
    print(f"Events: {counted(event for one in found.seen for event in one.events)}")
    suspect = [*found.faults, *module.warnings, *found.doubts]
    labelled = all(map(_has_classes, found.seen)) or getattr(module, "task", None)
    if not (recipe.events or recipe.classes or recipe.ratings or recipe.labels or labelled):
        print("To count trials, add --data.events='{EVENT: class, ...}', --data.labels or --data.ratings.")
        return None, suspect
    try:
        trials = module.load()
    except UserError as error:
        return None, [*suspect, str(error)]
    print()
    return trials, suspect


def _has_classes(seen: Inspected) -> bool:
    """Whether the file's labels are classes as they are, with no need of data.events."""
    arrays = seen.pieces and seen.item.path.suffix.lower() in (".npz", ".mat")
    return bool(seen.events and (arrays or "event" in seen.item.marks))


def _row(seen: Inspected) -> list[Any]:
    from eegdg.recording.events import counted

    ids = [seen.item.ids[key] for key in ("subject", "session", "run")]
    signal = ["-", f"{seen.pieces} vectors", "-"]
    if seen.sfreq:
        length = f"{seen.pieces} x {seen.seconds:g} s" if seen.pieces else f"{seen.seconds:g} s"
        length += f" in {seen.stretches} stretches" if seen.stretches > 1 else ""
        signal = [f"{seen.sfreq:g} Hz", length, f"{seen.amplitude:.3g} uV"]
    return [seen.item.name, *ids, len(seen.channels), *signal, counted(seen.events)]


def _show_trials(trials: Trials) -> list[str]:
    from eegdg.recording.voltage import amplitude

    signal = len(trials.x.shape) == 3 and trials.sfreq
    shape = f"{trials.x.shape[1]} features"
    if signal:
        shape = f"{trials.x.shape[1]} channels x {trials.x.shape[2]} samples at {trials.sfreq:g} Hz"
    unit = "windows" if trials.table["window"].any() else "trials"
    print(f"After preprocessing: {len(trials)} {'simulated ' * trials.simulated}{unit} of {shape}")
    print(f"{'Channels' if signal else 'Features'}: {listed(trials.channels, 256 if signal else 12)}\n")
    classes = [(target, *pair) for target, names in trials.targets.items() for pair in enumerate(names)]
    rows, sizes = [], {}
    for subject, own in trials.table.groupby("subject", sort=False):
        sample = own.index[:: len(own) // 20 + 1].to_numpy()
        sizes[subject] = amplitude(trials.x[sample], trials.sfreq or 1) if signal else 0.0
        each = own.drop_duplicates(["session", "run", "trial"])
        counts = [(each[f"y_{target}"] == index).sum() for target, index, _ in classes]
        size = f"{sizes[subject]:.3g} uV" if signal else "-"
        rows.append([subject, listed(own["session"].unique(), 6), size, len(each), *counts])
    names = [f"{name} {target}" if len(trials.targets) > 1 else name for target, _, name in classes]
    _table(["subject", "sessions", "amplitude", "trials", *names], rows)
    usual = sorted(sizes.values())[len(sizes) // 2]
    odd = [subject for subject, size in sizes.items() if not usual / 10 <= size <= usual * 10]
    apart = f"The amplitude of subject {listed(odd)} is over ten times off the others'. Check data.unit."
    return [*trials.warnings, *([apart] if odd else [])]


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Plain columns, so that no name is cut short or wrapped."""
    lines = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
