"""Which markers are trials."""

from collections import Counter
from collections.abc import Iterable

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import TARGET
from eegdg.decoder.inputs.new_trials import naming_trials
from eegdg.live.marker_clock import DELAY, MarkerClock
from eegdg.recording.events import class_of
from eegdg.recording.recipe import Recipe

#: So many markers with no trial among them draw a warning.
PATIENCE = 10


class Markers:
    """Picks the markers that are trials, which then wait in `clock`. `delay` is that of `MarkerClock`."""

    def __init__(self, recipe: Recipe, delay: float | None = None) -> None:
        self._events = naming_trials(recipe)
        self._classes = Recipe(classes=recipe.targets.get(TARGET, ()))
        self.clock = MarkerClock(delay or DELAY)
        self._others: Counter[str] = Counter()
        self.revision = recipe.revision
        self._found = self._own_seen = False

    @property
    def have_classes(self) -> bool:
        """Whether markers can give their trials a class. None gives a value."""
        return bool(self._classes.classes)

    def label(self, event: str) -> str | None:
        """Return an event's class: empty for a trial with no label, and None for what is no trial."""
        name = class_of(event, self._events)
        if name is None:  # a sender may use the class names themselves
            name = class_of(event, self._classes) if any((self._events.events or {}).values()) else None
        return name and (class_of(name, self._classes) or "")

    def add(self, markers: Iterable[tuple[float, str]]) -> None:
        for stamp, event in markers:
            own = class_of(event, self._events) is not None
            self._own_seen |= own
            # As in a file, class names are trials only where the decoder's events are not sent.
            if event and self.label(event) is not None and (own or not self._own_seen):
                self._found = True
                self.clock.add(stamp, event)
            elif not self._found and self._others.total() < PATIENCE:
                self._others[event] += 1
                if self._others.total() == PATIENCE:
                    self._report_mismatch()

    def conclude(self) -> None:
        """At the end, warn if no marker was a trial, unless that has been said."""
        if not self._found and self._others.total() < PATIENCE:
            self._report_mismatch()

    def _report_mismatch(self) -> None:
        wanted = listed(self._events.events or self._events.classes or ()) or "none"
        seen = listed(self._others) or "none"
        text = f"No marker so far is one of the decoder's events ({wanted}). Seen: {seen}."
        warn(Notice("missing_event", text, "Name the trials with --events."))
