"""The options that the built-in protocols share: calibration, and fractions of the data."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, StrictInt, StrictStr

from eegdg.core.errors import UserError, listed
from eegdg.core.protocol import Fold, Protocol
from eegdg.protocols.trial_index import NO_ROWS, TrialIndex, generator, interleaved, joined, share_of
from eegdg.protocols.values import parts_of_range
from eegdg.runtime.files import safe_name

Share = Annotated[float, Field(ge=0, lt=1)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Confounded = Literal["refuse", "allow"]
Names = Annotated[list[str], Field(min_length=1)]


def as_list(names: Any) -> list[str]:
    return [str(name) for name in names] if isinstance(names, list | tuple) else [str(names)]


def is_number(value: object) -> bool:
    return isinstance(value, int | float)


def refuse_labels_of_people(index: TrialIndex) -> None:
    """Refuse to test on known people where the label belongs to the person, unless it is who they are."""
    labels = index.labels_of_people(list(index.by("subject", index.all).values()))
    if labels is None:
        return
    if index.of_values or 1 < len(set(labels) - {-1}) < (labels >= 0).sum():
        own = "about one value each" if index.of_values else "trials of one class only"
        raise UserError(
            f"Most subjects have {own}, so a model that has trained on a person would score by recognising "
            "them. Test on new people with --protocol.name=cross_subject, or take such a score with "
            "--protocol.confounded=allow."
        )


class BaseProtocol(Protocol):
    """A protocol that can train on a part of the data.

    train_subjects: how many of a fold's training subjects are kept, drawn at random; by default all.
    draw: the number of that draw. It changes nothing else, and a smaller draw is part of a larger one.
    train_fraction: the class-stratified share of each subject's training trials that is kept.
    target_fraction: the share of each test subject's trials that adaptation may read. All are scored.
    seed: decides every random choice of the split. The run's `seeds` do not change it.
    """

    def __init__(
        self,
        *,
        train_subjects: PositiveInt | None = None,
        draw: NonNegativeInt = 0,
        train_fraction: Fraction = 1.0,
        target_fraction: Fraction = 1.0,
        seed: NonNegativeInt = 0,
    ) -> None:
        self.train_subjects, self.draw = train_subjects, draw
        self.train_fraction, self.target_fraction, self.seed = train_fraction, target_fraction, seed

    def fold(
        self,
        index: TrialIndex,
        name: str,
        *,
        source: np.ndarray,
        validation: np.ndarray,
        test: np.ndarray,
        calibration: np.ndarray = NO_ROWS,
    ) -> Fold:
        """The fold that trains on the labelled rows of `source` that do not validate.

        Where trials of two parts share samples, the one that is scored stays and the other is left out.
        """
        train = index.labelled(index.apart(np.setdiff1d(source, validation), joined([validation, test])))
        validation, calibration = index.apart(validation, test), index.apart(calibration, test)
        if not len(train):
            raise UserError(
                f"No labelled trial is left to train on when subject {listed(index.by('subject', test))} "
                "is tested. Hold out less, or add labelled data."
            )
        return Fold(
            name=safe_name(name),
            train=self._kept(index, self._of_drawn_subjects(index, train, name)),
            validation=index.labelled(validation),
            calibration=calibration,
            test=test,
            target=self._target(index, test),
        )

    def _of_drawn_subjects(self, index: TrialIndex, train: np.ndarray, fold: str) -> np.ndarray:
        """Return the rows of `train_subjects` subjects. Where each has one label, the labels stay mixed."""
        if self.train_subjects is None:
            return train
        subjects = list(index.by("subject", train).values())
        if self.train_subjects > len(subjects):
            raise UserError(
                f"protocol.train_subjects is {self.train_subjects}, and a fold has only {len(subjects)} to "
                "train on. Ask for fewer."
            )
        order = generator(self.seed, "train_subjects", str(self.draw), fold).permutation(len(subjects))
        labels = index.labels_of_people(subjects)
        if labels is not None:
            groups = parts_of_range(labels[order], 4) if index.of_values else labels[order]
            order = order[interleaved(groups)]
        return joined([subjects[at] for at in order[: self.train_subjects]])

    def _kept(self, index: TrialIndex, train: np.ndarray) -> np.ndarray:
        if self.train_fraction == 1:
            return train
        kept = []
        for subject, own in index.by("subject", train).items():
            order = index.stratified(own, generator(self.seed, "train", subject))
            kept.append(index.rows(order[: share_of(len(order), self.train_fraction)], own))
        return joined(kept)

    def _target(self, index: TrialIndex, test: np.ndarray) -> np.ndarray | None:
        if self.target_fraction == 1:
            return None
        kept = []
        for subject, own in index.by("subject", test).items():
            order = generator(self.seed, "target", subject).permutation(index.of(own))
            kept.append(index.rows(order[: share_of(len(order), self.target_fraction)], own))
        return joined(kept)


class CalibratedProtocol(BaseProtocol):
    """A protocol that can set aside the start of each test subject's data.

    calibration: a count of trials, a fraction below 1, or a list of sessions.
    calibration_used: how many of each subject's calibration trials are used, from the first on; by default
        all. The others are not scored either, so that runs with different amounts test the same trials.
    """

    def __init__(
        self,
        *,
        calibration: Annotated[StrictInt, Field(ge=0)] | Share | StrictStr | Names | None = None,
        calibration_used: NonNegativeInt | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.calibration: Any = calibration or 0
        self.calibration_used = calibration_used
        if calibration_used and not calibration:
            raise UserError("protocol.calibration_used needs trials to use. Set protocol.calibration too.")

    def calibrate(self, index: TrialIndex, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Held-out rows as (calibration, test)."""
        if not self.calibration:
            return NO_ROWS, held
        if is_number(self.calibration):
            early = joined([self._earliest(index, own) for own in index.by("subject", held).values()])
        else:
            early = index.sessions(held, as_list(self.calibration), "calibration")
        test = np.setdiff1d(held, early)
        later = index.by("subject", test)
        for subject, own in index.by("subject", early).items():
            if subject not in later:
                raise UserError(
                    f"protocol.calibration={self.calibration} takes all {len(index.of(own))} held-out trials "
                    f"of subject {subject} and leaves none to test. Ask for less."
                )
            if index.of(own)[-1] > index.of(later[subject])[0]:
                order = listed(index.by("session", joined([own, later[subject]])))
                raise UserError(
                    f"protocol.calibration={self.calibration} comes after test trials of subject {subject}, "
                    f"whose sessions are in the order {order}. Name the earliest."
                )
        if self.calibration_used is None:
            return early, test
        by_subject = index.by("subject", early).values()
        return joined([index.rows(index.of(own)[: self.calibration_used], own) for own in by_subject]), test

    def _earliest(self, index: TrialIndex, rows: np.ndarray) -> np.ndarray:
        trials = index.of(rows)
        count = share_of(len(trials), self.calibration) if self.calibration < 1 else int(self.calibration)
        return index.rows(trials[:count], rows)
