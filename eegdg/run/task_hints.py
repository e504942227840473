"""Tell the user when another task's defaults would suit the data better than the settings in use."""

from collections.abc import Iterator
from dataclasses import replace

from eegdg.config.load import load_config
from eegdg.config.merge import Config
from eegdg.config.registry import entry_points
from eegdg.config.tasks import LOOKS_LIKE, PREFIX, apparent_task
from eegdg.core.errors import listed
from eegdg.core.notices import Notice, as_notice
from eegdg.core.trials import TARGET, Trials
from eegdg.recording.recipe import DEFAULT_WINDOW

#: A window is too long where this share of the trials have another class's cue within this share of it.
_MANY, _EARLY = 0.1, 0.8


def with_task_hints(trials: Trials, config: Config) -> Trials:
    """Return the trials with a warning if they look like a task, and without one that their task expects."""
    notices = list(map(as_notice, trials.warnings))
    task, long_window = config.get("task"), list(_long_window(trials))
    apparent = apparent_task(trials) if long_window or not task else None
    if apparent is None:
        notices += long_window
    elif not task:
        fix = f"Its defaults are in --config {PREFIX}{apparent.task}; {other_tasks(apparent.task)}"
        notices.append(Notice(LOOKS_LIKE + apparent.task, apparent.reason, fix))
    clipped = [notice for notice in notices if notice.kind == "clipped_window"]
    if task and clipped and _has_tasks_window(config):
        notices = [notice for notice in notices if notice not in clipped]
    return replace(trials, warnings=tuple(notices))


def other_tasks(task: str) -> str:
    """Return the end of a sentence that says how to choose another task than this one."""
    others = sorted(set(entry_points("tasks")) - {task})
    return f"if that is wrong, set --task to one of {listed(others)}."


def _long_window(trials: Trials) -> Iterator[Notice]:
    """Say when the default window holds the next trial of another class."""
    is_default = tuple(trials.recipe.get("window") or ()) == DEFAULT_WINDOW
    if not (is_default and "overlaps" in trials.table and TARGET in trials.targets and trials.classes):
        return
    table = trials.table[trials.table["window"] == 0]
    overlaps_another_class = (table["overlaps"] > 0) & (table[f"y_{TARGET}"].diff() != 0)
    gaps = table["onset"].diff()[overlaps_another_class]
    gaps = gaps[gaps < _EARLY * DEFAULT_WINDOW[1]]
    if len(gaps) >= _MANY * len(table):
        text = (
            f"data.window is {list(DEFAULT_WINDOW)}, but in {len(gaps)} of {len(table)} trials another class "
            f"starts within it, typically after {gaps.median():.2g} s."
        )
        fix = "Shorten data.window, or for ERPs choose their task, which `eegdg list tasks` shows."
        yield Notice("long_window", text, fix)


def _has_tasks_window(config: Config) -> bool:
    own = load_config([PREFIX + config["task"]])["data"]
    return all(own.get(key) == config["data"].get(key) for key in ("window", "baseline"))
