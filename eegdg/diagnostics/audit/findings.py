"""From the controls' scores to what they show, and what to do about it. Each finding is a notice."""

from collections.abc import Mapping
from dataclasses import dataclass

from eegdg.core.notices import Notice, warn
from eegdg.core.task import Task
from eegdg.diagnostics.audit.design import ControlScore
from eegdg.report.wording import metric_format

#: For each control. It is strict, as there are seven, and as folds that share training trials err together.
ALPHA = 0.002
#: The p-value that the run must reach against permuted labels.
SIGNAL_ALPHA = 0.01
#: The share of the run's gain over chance that makes a control matter, and that makes it most of the score.
MATTERS, MOST = 0.25, 0.5
#: Shuffling a balanced list of classes makes each label a little predictable, but by less than this gain.
SHUFFLED = 0.2


@dataclass(frozen=True)
class Evidence:
    """The scores in `metric` of a run and of those of its controls that could run."""

    metric: str
    run: ControlScore
    controls: Mapping[str, ControlScore]

    def reaches(self, name: str, gain: float) -> bool:
        """Return whether a control clearly beats chance, by at least `gain`."""
        control = self.controls.get(name)
        return control is not None and control.p < ALPHA and control.gain >= gain

    def shown(self, score: float) -> str:
        metric = metric_format(self.metric)
        return f"an error of {metric.show(score)}" if metric.in_own_unit else metric.with_unit(score)

    def in_context(self, name: str) -> str:
        """Return a control's score beside chance and the run's score, to end a sentence with."""
        own, chance, run = map(self.shown, (self.controls[name].value, self.run.chance, self.run.value))
        return f"{own}, where chance is {chance} and the run has {run}"


def warn_of_signals(evidence: Evidence, task: Task) -> None:
    """Name the parts of the signal that give the label away, though they are not the brain activity meant."""
    controls, gain = evidence.controls, evidence.run.gain
    # Among rapid stimuli, the last response runs into the next trial.
    if evidence.reaches("before_cue", (MOST if task.rapid_stimuli else MATTERS) * gain):
        text = (
            "The label can be told before the cue: the signal from before it scores "
            f"{evidence.in_context('before_cue')}."
        )
        fix = (
            "Check the events' times, whether people could foresee the label, and whether the files were "
            "filtered both ways before they were saved."
        )
        warn(Notice("before_cue", text, fix))

    later = controls.get("mid_trial")
    if later and evidence.reaches("cue_response", MOST * gain):
        text = (
            "The response to the cue gives most of the score: the first half-second scores "
            f"{evidence.in_context('cue_response')}. As long a stretch from mid-trial scores "
            f"{evidence.shown(later.value)}."
        )
        fix = "A BCI in use has no such cue. Start data.window at 0.5 s or later, and report that score."
        if controls["cue_response"].p_better_than(later) < 0.05:
            warn(Notice("cue_response", text, fix))

    # Slow waves are the brain's own signal in an ERP and in many disorders. The eyes' are strongest in front.
    crown = controls.get("slow_at_crown") if task.slow_waves else None
    if evidence.reaches("eyes", MATTERS * gain) and (crown is None or controls["eyes"].gain > crown.gain):
        text = (
            "The eyes give the label away: slow activity at the frontmost sites scores "
            f"{evidence.in_context('eyes')}."
        )
        fix = (
            "A high-pass leaves some of it. Fit again with those sites left out of data.channels, and see "
            "how much of the score stays."
        )
        warn(Notice("eyes", text, fix))

    if evidence.reaches("muscle", MATTERS * gain):
        text = (
            "Muscles give the label away: high frequencies at the rim of the cap score "
            f"{evidence.in_context('muscle')}."
        )
        fix = (
            "Fit again with those sites left out of data.channels and data.band ending at 30 Hz, and see "
            "how much of the score stays."
        )
        warn(Notice("muscle", text, fix))


def warn_of_class_order(evidence: Evidence, task: Task) -> None:
    """Say if the class follows the file, the block or the order of the trials."""
    if evidence.reaches("recording", MOST):
        text = (
            "The label follows the file or block: the trials around one tell its class, for "
            f"{evidence.in_context('recording')}."
        )
        fix = (
            "Anything that drifts, such as impedance or fatigue, then passes for the class. Test on other "
            "people or days, and if you can, record the classes mixed."
        )
        warn(Notice("recording", text, fix))
    # Among rapid stimuli, a target never follows a target.
    if evidence.reaches("order", MOST if task.rapid_stimuli else SHUFFLED):
        text = (
            "The label follows the order: a trial's position and the labels before it score "
            f"{evidence.in_context('order')}."
        )
        fix = (
            "Drift, the last trial's traces and anticipation then pass for the class. If you can, record "
            "the classes in a new random order each time."
        )
        warn(Notice("order", text, fix))


def warn_of_value_order(evidence: Evidence, overlap: str) -> None:
    """Say if the value follows the time in the recording, or if a model can copy it from nearby trials.

    Most values change slowly. That is a confound only if models train on the sessions that they score.
    """
    if overlap == "session" and evidence.reaches("recording", MOST):
        text = (
            "The value changes slowly, and the models train on the sessions that they are tested on: the "
            f"trials around one tell its value, for {evidence.in_context('recording')}."
        )
        fix = (
            "Anything that drifts, such as impedance or fatigue, then passes for the value. Test on other "
            "people or days."
        )
        warn(Notice("recording", text, fix))
    if evidence.reaches("order", MATTERS * evidence.run.gain):
        text = (
            f"The value follows the time in the recording, which alone scores {evidence.in_context('order')}."
        )
        fix = (
            "Anything that drifts in the same way in every recording then passes for the value. Report that "
            "error beside the run's, and if you can, vary the course of the value between recordings."
        )
        warn(Notice("order", text, fix))


def warn_if_no_signal(what: str, p: float, alpha: float = SIGNAL_ALPHA) -> None:
    """Raise the finding `no_signal`, which starts with the words `what`, if `p` is above `alpha`."""
    if p > alpha:
        fix = (
            "Do not report it as decoding. Check data.events and data.window with `eegdg inspect`, or "
            "add data."
        )
        warn(Notice("no_signal", f"{what} (p = {p:.2g}).", fix))
