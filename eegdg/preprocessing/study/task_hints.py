"""To be deleted: eegdg.run.task_hints has taken its place."""

from collections.abc import Iterable, Mapping
from typing import Any

from eegdg.core.notices import Notice, as_notice
from eegdg.core.trials import Trials


def task_hints(trials: Trials) -> list[Notice]:
    return []


def without_expected(notices: Iterable[str], config: Mapping[str, Any]) -> tuple[Notice, ...]:
    return tuple(map(as_notice, notices))
