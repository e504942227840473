"""Which markers are trials, and when each is due."""

from collections import Counter, deque
from collections.abc import Iterable

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import TARGET
from eegdg.decoder.inputs.new_trials import naming_trials
from eegdg.recording.events import class_of
from eegdg.recording.recipe import Recipe

#: So many markers with no trial among them draw a warning.
PATIENCE = 10
#: Seconds between a marker's stamp and the signal's, beyond which they cannot share a clock.
APART = 360


class Markers:
    """Holds the markers that are trials until the signal has reached their stamps."""

    def __init__(self, recipe: Recipe) -> None:
        self._events = naming_trials(recipe)
        self._classes = Recipe(classes=recipe.targets.get(TARGET, ()))
        self._waiting: deque[tuple[float, str]] = deque()
        self._others: Counter[str] = Counter()
        self.revision = recipe.revision
        self._found = self._own_seen = self._apart = False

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
                self._waiting.append((stamp, event))
            elif not self._found and self._others.total() < PATIENCE:
                self._others[event] += 1
                if self._others.total() == PATIENCE:
                    self._report_mismatch()

    def due(self, latest: float) -> list[tuple[float, str]]:
        """Return the markers that are no later than the stamp `latest`."""
        found = []
        while self._waiting and not 0 < (ahead := self._waiting[0][0] - latest) < APART:
            marker = self._waiting.popleft()
            if abs(ahead) < APART:
                found.append(marker)
            elif not self._apart:
                self._apart = True
                text = f"A marker's time stamp is {abs(ahead):.3g} s from the signal's, so it is left out."
                warn(Notice("marker_clock", text, "Both senders must stamp with LSL's local_clock."))
        return found

    def conclude(self) -> None:
        """At the end, warn if no marker was a trial, unless that has been said."""
        if not self._found and self._others.total() < PATIENCE:
            self._report_mismatch()

    def _report_mismatch(self) -> None:
        wanted = listed(self._events.events or self._events.classes or ()) or "none"
        seen = listed(self._others) or "none"
        text = f"No marker so far is one of the decoder's events ({wanted}). Seen: {seen}."
        warn(Notice("missing_event", text, "Name the trials with --events."))
