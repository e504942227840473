"""`eegdg inspect`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdg.cli.arguments import ConfigParser, split
from eegdg.config.load import Request
from eegdg.config.shipped import shipped_configs
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import NOTES, as_notice, collected

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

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
    request = Request.read([*configs, *arguments.config], overrides)

    from eegdg.datasets.files import Files
    from eegdg.preprocessing.cleaning.survey import with_quality_notices
    from eegdg.run.choices import config_for_data
    from eegdg.run.plan import data_module, load_trials
    from eegdg.run.task_hints import with_task_hints

    config = config_for_data(request)
    module = data_module(config)
    if isinstance(module, Files):
        trials, suspect = _show_files(module)
        trials = None if trials is None else with_task_hints(trials, config)
    else:
        trials, suspect = load_trials(config), []
    if trials is not None:
        suspect = with_quality_notices([*suspect, *_show_trials(trials)], trials)
        _show_quality(trials)
    if arguments.out:
        _draw(trials, arguments.out, config.get("task"))

    from eegdg.report.warning_lines import WHERE_TO_LOOK, with_kind

    notes = [text for text in suspect if as_notice(text).kind in NOTES]
    for text in dict.fromkeys(notes):
        print(f"\nNote: {text}")
    doubts = [text for text in dict.fromkeys(suspect) if text not in notes]
    print("\nSuspect:" if doubts else "\nNothing suspect.")
    for text in doubts:
        print(f"- {with_kind(text)}")
    if doubts:
        print(WHERE_TO_LOOK)
    return 0


def _is_config(path: str) -> bool:
    shipped = any(config.name == path for config in shipped_configs())
    return path.lower().endswith((".yaml", ".yml")) or (shipped and not os.path.exists(path))


def _draw(trials: Trials | None, out: Path, task: str | None) -> None:
    from eegdg.report.data_figures import write_data_figures, write_quality_figure

    path = None if trials is None else write_data_figures(trials, out, task)
    print(f"\nFigure: {path}" if path else "\nNo figure was drawn: it needs labelled trials of signal.")
    if path and trials is not None and (picture := write_quality_figure(trials, out)):
        print(f"Signal quality: {picture}")


def _show_quality(trials: Trials) -> None:
    """Print the share of each recording's trials with each quality, and its faulty channels."""
    from eegdg.preprocessing.cleaning.cleaner import QUALITIES
    from eegdg.preprocessing.cleaning.survey import recording_quality

    quality = recording_quality(trials)
    if quality is None:
        return
    shown = quality[quality["ok"] < 1]
    print(f"\nSignal quality: every trial is ok in {len(quality) - len(shown)} of {len(quality)} recordings.")
    if len(shown):
        columns = ["subject", "session", "run", *QUALITIES, "flat", "noisy", "bridged", "marked"]
        shown = shown.assign(**{name: shown[name].map("{:.0%}".format) for name in QUALITIES})
        _table(columns, shown[columns].replace("", "-").to_numpy().tolist())


def _show_files(module: Files) -> tuple[Trials | None, list[str]]:
    """Print what the files hold. Gives their trials, if the options say how to make any, and the doubts."""
    from eegdg.datasets.inspection import inspect_items
    from eegdg.recording.events import counted

    module.only_looking = True
    recipe = module.recipe
    with collected() as raised:
        seen, faults = inspect_items(module.items(training=False), recipe)
    if not seen:
        raise UserError(faults[0])
    header = ["file", "subject", "session", "run", "channels", "rate", "length", "amplitude", "events"]
    _table(header, map(_row, seen))
    channels = dict.fromkeys(name for one in seen for name in one.channels)
    print(f"\nChannels ({len(channels)}): {listed(channels, 256)}")
    if others := dict.fromkeys(name for one in seen for name in one.others):
        print(
            f"{'Not in data.channels' if recipe.channels else 'Not EEG'}, so left out: {listed(others, 40)}"
        )
    print(f"Events: {counted(event for one in seen for event in one.events)}")
    suspect = [*faults, *raised]
    labelled = all(map(_has_classes, seen)) or getattr(module, "task", None)
    if not (recipe.chooses_events or recipe.ratings or recipe.target or recipe.labels or labelled):
        print(
            "To count trials, add --data.events='{EVENT: class, ...}', --data.labels, --data.target or "
            "--data.ratings."
        )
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
    from eegdg.core.targets.value import Value
    from eegdg.recording.voltage import amplitude

    signal = len(trials.x.shape) == 3 and trials.sfreq
    shape = f"{trials.x.shape[1]} features"
    if signal:
        shape = f"{trials.x.shape[1]} channels x {trials.x.shape[2]} samples at {trials.sfreq:g} Hz"
    unit = "windows" if trials.table["window"].any() else "trials"
    print(f"After preprocessing: {len(trials)} {'simulated ' * trials.simulated}{unit} of {shape}")
    print(f"{'Channels' if signal else 'Features'}: {listed(trials.channels, 256 if signal else 12)}\n")
    rows, sizes = [], {}
    for subject, own in trials.table.groupby("subject", sort=False):
        sample = own.index[:: len(own) // 20 + 1].to_numpy()
        sizes[subject] = amplitude(trials.x[sample], trials.sfreq or 1) if signal else 0.0
        each = own.drop_duplicates(["session", "run", "trial"])
        labels = _describe_labels(trials, each)
        size = f"{sizes[subject]:.3g} uV" if signal else "-"
        rows.append([subject, listed(own["session"].unique(), 6), size, len(each), *labels.values()])
    _table(["subject", "sessions", "amplitude", "trials", *labels], rows)
    if isinstance(trials.target, Value):
        values = trials.y[trials.labelled]
        print(
            f"\n{trials.target.name}: {_range(values)}, with a mean of {values.mean():.4g} and a standard "
            f"deviation of {values.std():.3g} over {unit}"
        )
    usual = sorted(sizes.values())[len(sizes) // 2]
    odd = [subject for subject, size in sizes.items() if not usual / 10 <= size <= usual * 10]
    apart = f"The amplitude of subject {listed(odd)} is over ten times off the others'. Check data.unit."
    return [*trials.warnings, *([apart] if odd else [])]


def _describe_labels(trials: Trials, rows: pd.DataFrame) -> dict[str, Any]:
    """Return the count of each class among some rows of the table, or the range of their values."""
    from eegdg.core.targets.classes import Classes

    described: dict[str, Any] = {}
    for key, target in trials.targets.items():
        labels = rows[f"y_{key}"]
        if not isinstance(target, Classes):
            described[getattr(target, "name", key)] = _range(labels.dropna().to_numpy())
            continue
        for index, name in enumerate(target):
            described[f"{name} {key}" if len(trials.targets) > 1 else name] = (labels == index).sum()
    return described


def _range(values: np.ndarray) -> str:
    if not len(values):
        return "-"
    return " to ".join(dict.fromkeys([f"{values.min():.4g}", f"{values.max():.4g}"]))


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Plain columns, so that no name is cut short or wrapped."""
    lines = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
