"""Who is who among a user's files.

If one person counts as two, a model is tested on somebody whom it has learnt, and even random labels score
well. So where the names of the files leave a doubt, the user has to settle it.
"""

import os
import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from eegdg.config.ids import plain_id
from eegdg.core.errors import UserError, listed
from eegdg.core.trials import natural_sorted
from eegdg.io import pattern
from eegdg.io.finding import is_array, stem
from eegdg.io.item import Item

#: The values of `data.people`.
Answer = Literal["one_per_file", "one_person", "per_group", "any_spelling", "as_named"]

_GROUP = re.compile(
    r"(?i)(?<![a-z])(controls?|ctrl?|healthy|hc|cn|td|normals?|patients?|cases?|mdd|adhd|asd|mci|"
    r"groups?|cohorts?|sites?|labs?|cent(er|re)s?|hospitals?|(fe)?males?|(wo)?men)(?![a-z])"
)
_STATE = re.compile(r"(?i)rest|task|open|closed|base|relax|(?<![a-z])(eo|ec|pre|post|before|after)(?![a-z])")
_COUNTED = r"(r|rec|recording|run|ses|sess|session|day|night|visit|take|block|trial)[-_ ]?[0-9]+"
_DATE = r"(19|20)[0-9]{2}[-_.]?(0[1-9]|1[0-2])[-_.]?[0-3][0-9]([-_ T][0-9][0-9_.:-]*)?"
_OCCASION = rf"({_COUNTED}|{_DATE}|eo|ec|pre|post|rest|task)"
#: What tells a person's recordings apart, at the end of an id or at its start.
_REPEAT = re.compile(rf"(?i)(?<=[0-9]){_COUNTED}$|[-_ ]{_OCCASION}$|^{_OCCASION}[-_ ]")
#: A name that goes on after the person's number, as `Subject00_1` does.
_PAST_THE_ID = re.compile(r"(?i)((?:.*[/_])?(?:s|p|sub|subj|subject|participant|patient)[-_ ]?[0-9]+)[-_ ].+")
#: Sleep-EDF's `SC4012E0-PSG.edf` is night 2 of the person `SC401`.
_SLEEP_EDF = re.compile(r"(?:.*/)?(?P<subject>S(?:C4|T7)[0-9]{2})(?P<session>[12])[A-Z]0-PSG\.edf")
#: So many names that each go on in the same ways are people and not groups. Short codes need one more.
_MANY_NAMES, _CODE_LENGTH = 3, 3
_BEFORE_ID = re.compile(r"(?i)s|p|id|sub|subj|subject|participant|patient|person")


@dataclass(frozen=True)
class People:
    """Gives each file its subject, and finds the doubts that `answers` do not settle.

    answers: the values of `data.people`.
    key: where the dataset's options are in the config.
    root: the folder from which the files' names start, if a pattern could name the same files.
    labels_people: whether the task expects one label for each person.
    """

    answers: Collection[Answer] = ()
    key: str = "data"
    root: Path | None = None
    labels_people: bool = False

    def named(self, items: Sequence[Item]) -> list[Item]:
        """Return the items, each with a subject."""
        if "as_named" in self.answers:
            items = _by_inner_folders(items)
        if "one_per_file" in self.answers:
            items = _by_own_names(items)
        if not self.answers:
            items = list(map(_as_in_sleep_edf, items))
        items = [_with_id(item, "subject", self._subject(item)) for item in items]
        if "any_spelling" in self.answers:
            for key in ("subject", "session"):
                spellings = Counter(item.ids[key] for item in items if key in item.ids)
                usual = {plain_id(name): name for name, _ in reversed(spellings.most_common())}
                items = [_with_id(i, key, usual[plain_id(i.ids[key])]) if key in i.ids else i for i in items]
        if "per_group" in self.answers:
            group = self._grouping(items) or (_first_word if _shared(items, _first_word) else _label)
            items = [_with_id(item, "subject", f"{group(item)}/{item.ids['subject']}") for item in items]
        return items

    def doubts(self, items: Sequence[Item], nameless: Mapping[Path, Item]) -> Iterator[str]:
        """Yield a message for each doubt. `nameless` has the files that name no subject, as found."""
        if {"as_named", "one_person"}.isdisjoint(self.answers):
            nameless = {path: item for path, item in nameless.items() if not _is_named_after_person(item)}
            unknown = [item for item in items if item.path in nameless and not _id_in_name(item)]
            as_one = len({item.ids["subject"] for item in items}) < 2
            is_plain = as_one and _told_apart([nameless[item.path] for item in unknown])
            if unknown and not is_plain and "one_per_file" not in self.answers:
                yield from self._nameless(items, unknown)
            known = [item for item in items if item.path not in nameless or _id_in_name(item)]
            yield from self._spelt_alike(known)
            if "one_per_file" not in self.answers:
                yield from self._nights_apart(known)
            yield from self._repeats(known)
            yield from self._restarted(known)

    def check_labels(self, item: Item, labels: Collection[str]) -> None:
        """Refuse a subject of an array file whose trials are those of a patient and of somebody else."""
        if len(labels) > 1 and any(re.fullmatch("(?i)patients?|healthy|hc", label) for label in labels):
            raise UserError(
                f"In {item.name}, subject {item.ids['subject']} has the labels {listed(sorted(labels))}. If "
                "the ids start again in each group, give each person an id of their own; if it is one "
                f"person, add {self.flag('as_named')}."
            )

    def flag(self, answer: Answer) -> str:
        """Return the flag that adds `answer` to those given."""
        value = f"[{', '.join([*self.answers, answer])}]" if self.answers else answer
        return f"--{self.key}.people={shlex.quote(value)}"

    def _subject(self, item: Item) -> str:
        if "one_person" in self.answers:
            return "1"
        if "subject" in item.ids:
            return item.ids["subject"]
        if "as_named" not in self.answers and (given := _id_in_name(item)):
            return given
        # `day{session}.edf` is one person's days.
        return "1" if item.ids and not is_array(item) else stem(item)

    def _nameless(self, items: Sequence[Item], unknown: Sequence[Item]) -> Iterator[str]:
        ways = "{subject} in data.path, a subject column in a table of recordings, or an array named subject"
        yield (
            f"The files do not say who is who: {listed(dict.fromkeys(i.name for i in unknown), 3)}. If one "
            f"person has several, the score would be too high. Name the person with {ways}."
            f"{self._pattern_hint(items)} If each file is another person, add {self.flag('one_per_file')}; "
            f"if all are one person's, add {self.flag('one_person')}."
        )

    def _spelt_alike(self, items: Sequence[Item]) -> Iterator[str]:
        subjects = [(item.ids["subject"], "") for item in items]
        sessions = [(item.ids["session"], item.ids["subject"]) for item in items]
        for what, ids in (("subjects", subjects), ("sessions", sessions)):
            alike: dict[tuple[str, str], set[str]] = {}
            for name, owner in ids:
                alike.setdefault((plain_id(name), owner), set()).add(name)
            if pairs := [" and ".join(sorted(names)) for names in alike.values() if len(names) > 1]:
                yield (
                    f"The {what} {listed(pairs, 3)} differ only in spelling. If they are the same, add "
                    f"{self.flag('any_spelling')}; if they are not, add {self.flag('as_named')}."
                )

    def _nights_apart(self, items: Sequence[Item]) -> Iterator[str]:
        """Find the two nights of a person of Sleep-EDF, where `{subject}` has taken the night too."""
        by_person: dict[str, set[str]] = {}
        for item in items:
            if found := _SLEEP_EDF.fullmatch(item.name):
                by_person.setdefault(found["subject"], set()).add(item.ids["subject"])
        if same := next((ids for ids in by_person.values() if len(ids) > 1), None):
            yield (
                f"The subjects {listed(sorted(same))} are two nights of one person in Sleep-EDF, which would "
                f"make the score too high. Give their folder as {self.key}.path, with no {{subject}}. If "
                f"they are different people, add {self.flag('as_named')}."
            )

    def _repeats(self, items: Sequence[Item]) -> Iterator[str]:
        """Find ids such as `p03_rec1` and `p03_rec2`, where `{subject}` has taken more than the person."""
        subjects = natural_sorted({item.ids["subject"] for item in items})
        # An id that BIDS or a table gives is a statement, and one from a file's name may be an accident.
        named = [item for item in items if item.ids["subject"] in item.name and not _id_in_name(item)]
        if same := _by_occasion(subjects) or _by_shape(named):
            yield (
                f"The subjects {listed(same, 3)} look like recordings of one person, which would make the "
                f"score too high. Let the subject be the person alone.{self._pattern_hint(items, same)} "
                f"If they are different people, add {self.flag('as_named')}."
            )

    def _restarted(self, items: Sequence[Item]) -> Iterator[str]:
        """Find ids that start again in each group, so that a patient and a control would count as one."""
        if group := self._grouping(items):
            subject, names = next(iter(_shared(items, group).items()))
            yield (
                f"Subject {subject} is in both {' and '.join(sorted(names)[:2])}. If the ids start again in "
                f"each group, so that these are different people, add {self.flag('per_group')}; if it is one "
                f"person, add {self.flag('as_named')}."
            )

    def _grouping(self, items: Sequence[Item]) -> Callable[[Item], str] | None:
        """Return what gives each file its group, if some ids are in several groups of people."""
        for group in (_label, _first_word):
            groups = {name for names in _shared(items, group).values() for name in names}
            if any(map(_GROUP.search, groups)):
                return group
            if groups and group is _label and self._are_groups(items, groups):
                return group
        return None

    def _are_groups(self, items: Sequence[Item], labels: Collection[str]) -> bool:
        """Tell whether labels that share ids are more likely groups of people than states of each person."""
        if any(map(_STATE.search, labels)):
            return False
        # Groups differ in size, and each is numbered from the start.
        subjects: dict[str, set[str]] = {}
        for item in items:
            subjects.setdefault(_label(item), set()).add(item.ids["subject"])
        members = [natural_sorted(subjects[name]) for name in sorted(labels)]
        fewest, most = min(members, key=len), max(members, key=len)
        uneven = len(most) > len(fewest) + 1 and most[: len(fewest)] == fewest
        filed_by_label = all(_first_word(item) == _label(item) for item in items)
        return uneven or (self.labels_people and filed_by_label)

    def _pattern_hint(self, items: Sequence[Item], same: Collection[str] = ()) -> str:
        """Offer a pattern for the same files, with its reading of one name for the user to check."""
        if self.root is None or not (relative := _likely_pattern(items, same)):
            return ""
        text = (self.root / relative).as_posix()
        with suppress(UserError):
            found = {path.absolute(): fields for path, fields in pattern.matches(text).items()}
            if found.keys() == {item.path.absolute() for item in items}:
                subject = found[items[0].path.absolute()]["subject"]
                return (
                    f" If {items[0].name} is of person {subject}, use --{self.key}.path={shlex.quote(text)}."
                )
        return ""


def _by_occasion(subjects: Sequence[str]) -> list[str]:
    """Return ids that are the same but for a run, a day or a state, or that go on past one number."""
    by_person: dict[str, list[str]] = {}
    for subject in subjects:
        longer = _PAST_THE_ID.fullmatch(subject)
        person = longer[1] if longer else _REPEAT.sub("", subject).strip("-_ ")
        by_person.setdefault(person, []).append(subject)
    return next((ids for ids in by_person.values() if len(ids) > 1), [])


def _by_shape(items: Sequence[Item]) -> list[str]:
    """Return ids that begin with one name, where the ids as a whole show that name to be a person's.

    Either the name is an id too, as in `ann` and `ann (1)`, or many names go on in the same few ways, as in
    `P01a`, `P01b`, `P02a` and so on. A few names that go on in many ways are groups, as `H01` and `AD01` are.
    """
    subjects = natural_sorted({item.ids["subject"] for item in items})
    words = {subject: tuple(re.findall(r"[0-9]+|[^\W\d_]+", subject)) for subject in subjects}
    labels = {_label(item) for item in items}
    for cut in range(1, max(map(len, words.values()), default=0)):
        by_name: dict[tuple[str, ...], list[str]] = {}
        for subject in subjects:
            by_name.setdefault(words[subject][:cut], []).append(subject)
        shared = {name: ids for name, ids in by_name.items() if len(ids) > 1}
        for name, ids in shared.items():
            if any(words[subject] == name for subject in ids):
                return ids
        repeated = [subject for ids in shared.values() for subject in ids]
        endings = {words[subject][cut:] for subject in repeated}
        if not shared or 2 * len(shared) < len(by_name) or 2 * len(endings) > len(repeated):
            continue
        names = ["".join(name) for name in shared]
        are_groups = len(labels) == len(by_name) or any(map(_GROUP.search, names))
        are_codes = max(map(len, names)) <= _CODE_LENGTH and not any(map(str.islower, names))
        enough = _MANY_NAMES + 1 if are_codes else _MANY_NAMES
        if len(names) > len(endings) or (len(names) >= enough and not are_groups):
            return next(iter(shared.values()))
    return []


def _told_apart(items: Sequence[Item]) -> bool:
    """Whether files differ only in their fields and their runs, so that no `*` can stand for a person."""
    names: dict[tuple[object, ...], set[str]] = {}
    for item in items:
        fields = (*sorted(item.ids.items()), _label(item))
        names.setdefault(fields, set()).add(re.sub(rf"(?i)(?<![a-z]){_COUNTED}", "", item.name))
    return all(len(each) == 1 for each in names.values())


def _with_id(item: Item, key: str, value: str) -> Item:
    return replace(item, ids=item.ids | {key: value})


def _as_in_sleep_edf(item: Item) -> Item:
    """Give a file of Sleep-EDF the person and the night that its name states, unless it has a subject."""
    found = _SLEEP_EDF.fullmatch(item.name)
    if not found or "subject" in item.ids:
        return item
    return replace(item, ids=found.groupdict() | item.ids)


def _by_own_names(items: Sequence[Item]) -> list[Item]:
    """Name each file's person after the file. A table's absolute paths lose the folders that they share."""
    absolute = [os.path.dirname(item.name) for item in items if os.path.isabs(item.name)]
    shared = Path(os.path.commonpath(absolute)).as_posix().rstrip("/") if absolute else ""
    named = []
    for item in items:
        subject = stem(item).removeprefix(f"{shared}/")
        named.append(replace(item, ids={"subject": subject, **item.ids}))
    return named


def _by_inner_folders(items: Sequence[Item]) -> list[Item]:
    """Take the folders within a class's folder to be people, as in `patients/p01/rest.edf`."""
    parts = {item: item.name.split("/") for item in items}
    inner = Counter(top for top, *_ in {tuple(names[:2]) for names in parts.values()})
    named = []
    for item, names in parts.items():
        is_person = len(names) > 2 and names[0] == _label(item) and inner[names[0]] > 1
        named.append(replace(item, ids={"subject": "/".join(names[:2]), **item.ids}) if is_person else item)
    return named


def _is_named_after_person(item: Item) -> bool:
    """Whether a file's whole name is a person's id, as `subject01` is.

    A file of arrays is meant to hold all of one person, so `s01`, `7` or `ann` will do for it.
    """
    name = stem(item)
    if item.ids or _STATE.search(name):
        return False
    if is_array(item) and re.fullmatch(r"(?i)[sp]?[-_ ]?[0-9]{1,4}|[^\W\d_]+", name):
        return True
    return bool(re.fullmatch(r"(?i)(sub|subj|subject|participant|patient)[-_ ]?[0-9]+", name))


def _id_in_name(item: Item) -> str:
    """Return the `sub-01` by which a name tells the person, as in BIDS, or the id in a name of Sleep-EDF."""
    if night := _SLEEP_EDF.fullmatch(item.name):
        return night["subject"]
    found = set(re.findall(r"(?<![^/_])sub-[^\W_]+(?![^/_.])", item.name))
    return found.pop() if len(found) == 1 else ""


def _label(item: Item) -> str:
    """Return the label of a whole file, or none."""
    return item.marks["event"][0] if "event" in item.marks and "onset" not in item.marks else ""


def _first_word(item: Item) -> str:
    """Return the top folder of a name, or else its first word, which is where a group is usually named."""
    folder, _, rest = stem(item).partition("/")
    return folder if rest else re.split(r"[\W_]|(?<=[0-9])(?![0-9])", folder)[0]


def _shared(items: Sequence[Item], group: Callable[[Item], str]) -> dict[str, set[str]]:
    """Return the groups of each numbered subject who is in several."""
    groups: dict[str, set[str]] = {}
    for item in items:
        if re.search("[0-9]", item.ids["subject"]):
            groups.setdefault(item.ids["subject"], set()).add(group(item))
    return {subject: names for subject, names in groups.items() if len(names) > 1}


def _likely_pattern(items: Sequence[Item], same: Collection[str]) -> str:
    """Return a pattern that keeps the labels, with `{subject}` where a person's id is most likely to be.

    `same` are subjects who seem to be one person, so what tells their files apart is not that id.
    """
    names = []
    for item in items:
        name = item.name.split(", ")[0] if is_array(item) else item.name
        if label := _label(item):
            name = re.sub(rf"(?<![^\W_]){re.escape(label)}(?![^\W_])", "{label}", name, count=1)
        if bool(label) != ("{label}" in name):
            return ""
        names.append(re.findall(r"\{label\}|[0-9]+|[^\W\d_]+|.", name))
    if len(set(map(len, names))) > 1:
        return ""
    values = [set(column) for column in zip(*names, strict=True)]
    varying = [at for at, column in enumerate(values) if len(column) > 1]
    of_one = [name for name, item in zip(names, items, strict=True) if item.ids["subject"] in same]
    possible = [at for at in varying if len({name[at] for name in of_one}) < 2]
    if not possible:
        return ""
    announced = [at for at in possible if at and _BEFORE_ID.fullmatch(names[0][at - 1])]
    person = announced[0] if announced else max(possible, key=lambda at: len(values[at]))
    parts = list(names[0])
    for at in varying:
        parts[at] = "{subject}" if all(name[at] == name[person] for name in names) else "*"
    return re.sub(r"\*+", "*", "".join(parts))
