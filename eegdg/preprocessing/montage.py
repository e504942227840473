"""From a recording's channels to a recipe's: pick by name, interpolate, re-reference."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.preprocessing.rebuilding import ONE_IN, OwnActivity, are_few, site_positions, spline
from eegdg.recording.channels import is_site, names_for, normalise
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording


class Montage:
    """Maps signals (..., channel, time) whose rows are `channels` onto `recipe.channels`.

    rows: the rows that are read. Other channels affect nothing, not even the average reference.
    names: their standard names.
    rebuilt: the channels that are interpolated.
    bads: those that the file marks as bad and that are used all the same.
    false_sites: those of the recipe whose names only look like 10-05 sites on this cap.
    """

    def __init__(
        self,
        recipe: Recipe,
        channels: Sequence[str],
        where: str,
        bads: Sequence[str] = (),
        positions: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        if recipe.interpolate == "auto" and recipe.revision < 3:
            recipe = replace(recipe, interpolate=False)
        present = names_for(recipe, channels, where)
        given = dict(zip(present, channels, strict=True))
        wanted = list(recipe.channels or present)
        anchors = list(recipe.reference) if isinstance(recipe.reference, tuple) else []
        needed = list(dict.fromkeys(wanted + anchors))
        unusable = set(recipe.interpolate if isinstance(recipe.interpolate, tuple) else ())
        if recipe.interpolate:
            unusable |= {name for name in present if given[name] in bads}
        self.rebuilt = [name for name in needed if name not in present or name in unusable]
        _check_rebuilding(recipe, self.rebuilt, present, needed, where)
        if recipe.reference == "average" and len(wanted) == 1:
            raise UserError("The average reference of one channel is zero. Set --data.reference=null.")
        self.names = [name for name in needed if name not in self.rebuilt]
        self.rows = [present.index(name) for name in self.names]
        self.bads = [name for name in self.names if given[name] in bads]
        self.false_sites = [name for name in _false_sites(given) if name in needed]
        if recipe.revision >= 3 and all(map(is_site, needed)):
            _refuse_false_sites(self.false_sites, recipe, where)
        self._warns_of_sites = recipe.revision < 3
        self._spline: np.ndarray | None = None
        self._own_activity: OwnActivity | None = None
        if self.rebuilt:
            own = {name: positions[given[name]] for name in present if positions and given[name] in positions}
            sites = self._sites(own) if recipe.revision >= 2 else site_positions()
            self._spline = spline(self.names, self.rebuilt, sites, where)
            if recipe.revision >= 3:
                self._own_activity = OwnActivity(wanted, self.rebuilt, sites, recipe.reference == "average")
        self._wanted = [(self.names + self.rebuilt).index(name) for name in wanted]
        self._anchors = [(self.names + self.rebuilt).index(name) for name in anchors]
        self._referenced: slice | list[int] = slice(None)
        if recipe.reference == "average":
            self._anchors = self._wanted
            good = [row for row, name in enumerate(wanted) if name not in self.bads]
            # As in MNE, a bad channel neither enters the average nor has it taken off.
            if recipe.revision >= 2 and 2 <= len(good) < len(wanted):
                self._anchors, self._referenced = [self._wanted[row] for row in good], good

    def __call__(self, picked: np.ndarray) -> np.ndarray:
        """The recipe's channels in float64, from `signal[..., self.rows, :]`."""
        # Rounded as the readers store it, so that a stream and a file give the same numbers.
        x = picked.astype(np.float32, copy=False).astype(np.float64)
        if self._spline is not None:
            x = np.concatenate([x, self._spline @ x], axis=-2)
        out = x[..., self._wanted, :]
        if self._anchors:
            out[..., self._referenced, :] -= x[..., self._anchors, :].mean(-2, keepdims=True)
        return out

    def at_full_rank(self, trials: np.ndarray) -> np.ndarray:
        """The last step for finished trials (..., channel, time): see `OwnActivity`."""
        return self._own_activity(trials) if self._own_activity else trials

    def warn_of_channels(self, who: str) -> None:
        """Say which channels are rebuilt, or are used although they are doubtful."""
        if self.rebuilt:
            warn(Notice("interpolated", f"{who}: interpolated {listed(self.rebuilt)}."))
        if self.bads:
            warn(bad_channel_notice(self.bads, who))
        if self._warns_of_sites and self.false_sites and all(map(is_site, self.names)):
            text = (
                f"{who} numbers its electrodes in series, so {listed(self.false_sites)} are no 10-05 sites."
            )
            warn(Notice("false_sites", text, "Give them their true names with data.rename."))

    def _sites(self, own: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
        """The standard positions; or the file's own, on a cap that has other names."""
        standard = {name: place for name, place in site_positions().items() if name not in self.false_sites}
        placed = sum(name in standard for name in self.names)
        suffices = standard.keys() >= set(self.rebuilt) and placed >= max(3, len(self.rebuilt))
        return own if not suffices and own.keys() >= set(self.rebuilt) else standard


def _check_rebuilding(
    recipe: Recipe, rebuilt: Sequence[str], present: Sequence[str], needed: Sequence[str], where: str
) -> None:
    """Refuse to rebuild channels where `recipe.interpolate` does not allow it."""
    absent = [name for name in rebuilt if name not in present]
    reason = ""
    if not rebuilt or recipe.interpolate not in (False, "auto"):
        return
    if recipe.interpolate == "auto":
        if isinstance(recipe.reference, tuple) and set(absent) & set(recipe.reference):
            reason = " A reference channel is not rebuilt unasked."
        elif not are_few(rebuilt, needed):
            reason = f" At most one channel in {ONE_IN} is rebuilt unasked, and {len(needed)} are needed."
        else:
            return
    faults = [f"has no channel {listed(absent)}"] if absent else []
    if bads := [name for name in rebuilt if name in present]:
        faults.append(f"marks {listed(bads)} as bad")
    raise UserError(
        f"{where} {' and '.join(faults)}. It has {listed(present, 70)}.{reason} Rename its channels "
        "(data.rename), choose others (data.channels), or rebuild them (--interpolate for a decoder, "
        "--data.interpolate=true in training)."
    )


def _refuse_false_sites(names: Sequence[str], recipe: Recipe, where: str) -> None:
    """Refuse to take BioSemi's C3 for the site, unless `data.rename` says that it is meant."""
    meant = {normalise(old) for old in recipe.rename}
    if doubtful := [name for name in names if name not in meant]:
        same = ", ".join(f"{name}: {name}" for name in doubtful)
        raise UserError(
            f"{where} numbers its electrodes in series, so {listed(doubtful)} are no 10-05 sites. Give its "
            "channels their true names with data.rename (--rename for a decoder). If these very channels "
            f"are meant, say so with --data.rename='{{{same}}}'."
        )


def marked_bad(recording: Recording, recipe: Recipe) -> list[str]:
    """The standard names of the channels that the file marks as bad."""
    names = names_for(recipe, recording.channels, recording.name)
    return [name for name, given in zip(names, recording.channels, strict=True) if given in recording.bads]


def placeless(recording: Recording, recipe: Recipe) -> list[str]:
    """The standard names of the channels whose position neither their name nor the file gives."""
    names = names_for(recipe, recording.channels, recording.name)
    given = dict(zip(names, recording.channels, strict=True))
    standard = site_positions().keys() - _false_sites(given)
    return [name for name in names if name not in standard and given[name] not in (recording.positions or ())]


def bad_channel_notice(names: Sequence[str], who: str) -> Notice:
    return Notice(
        "bad_channel", f"{who} marks {listed(names)} as bad.", "--data.interpolate=true rebuilds them."
    )


def _false_sites(given: Mapping[str, str]) -> list[str]:
    """Names such as C3 in a series that no 10-05 cap has, such as BioSemi's C1 to C32, unless renamed."""
    stored = {name: normalise(old) for name, old in given.items()}
    numbered = {name: old for name, old in stored.items() if re.fullmatch("[A-Z][0-9]+", old)}
    strays = [old[0] for old in numbered.values() if not is_site(old)]
    return [
        name for name, old in numbered.items() if name == old and is_site(old) and strays.count(old[0]) > 1
    ]
