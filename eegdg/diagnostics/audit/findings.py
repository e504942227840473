"""From the controls' scores to what they show, and what to do about it."""

from collections.abc import Iterator, Mapping

from eegdg.core.notices import Notice
from eegdg.diagnostics.audit.scoring import Score

#: For each control. It is strict, as there are seven, and as folds that share training trials err together.
ALPHA = 0.002
#: The p-value that the run must reach against permuted labels.
SIGNAL_ALPHA = 0.01
#: The share of the run's gain over chance that makes a control matter, and that makes it most of the score.
MATTERS, MOST = 0.25, 0.5
#: Shuffling a balanced list of classes makes each label a little predictable, but by less than this gain.
SHUFFLED = 0.2


def findings(run: Score, controls: Mapping[str, Score], task: str | None) -> Iterator[Notice]:
    """Those of every kind but `no_signal`. `controls` lacks the ones that could not run."""

    def reaches(name: str, gain: float) -> bool:
        return name in controls and controls[name].p_above() < ALPHA and controls[name].gain >= gain

    def scores(name: str) -> str:
        return f"{controls[name].value:.1%}, where chance is {run.chance:.1%} and the run has {run.value:.1%}"

    # Among quick flashes a target never follows a target, and the last response runs into the next trial.
    flashes = task == "p300"
    if reaches("before_cue", (MOST if flashes else MATTERS) * run.gain):
        yield Notice(
            "before_cue",
            f"The label can be told before the cue: the signal from before it scores {scores('before_cue')}.",
            "Check the events' times, whether people could foresee the class, and whether the files were "
            "filtered both ways before they were saved.",
        )
    if (
        reaches("cue_response", MOST * run.gain)
        and controls["cue_response"].p_above(controls["mid_trial"]) < 0.05
    ):
        yield Notice(
            "cue_response",
            f"The response to the cue gives most of the score: the first half-second scores "
            f"{scores('cue_response')}. As long a stretch from mid-trial scores "
            f"{controls['mid_trial'].value:.1%}.",
            "A BCI in use has no such cue. Start data.window at 0.5 s or later, and report that score.",
        )
    # Slow waves are the brain's own signal in an ERP and in many disorders. The eyes' are strongest in front.
    crown = controls.get("slow_at_crown") if task in ("p300", "diagnosis") else None
    if reaches("eyes", MATTERS * run.gain) and (crown is None or controls["eyes"].value > crown.value):
        yield Notice(
            "eyes",
            f"The eyes give the label away: slow activity at the frontmost sites scores {scores('eyes')}.",
            "A high-pass leaves some of it. Fit again with those sites left out of data.channels, and see "
            "how much of the score stays.",
        )
    if reaches("muscle", MATTERS * run.gain):
        yield Notice(
            "muscle",
            f"Muscles give the label away: high frequencies at the rim of the cap score {scores('muscle')}.",
            "Fit again with those sites left out of data.channels and data.band ending at 30 Hz, and see "
            "how much of the score stays.",
        )
    if reaches("recording", MOST):
        yield Notice(
            "recording",
            f"The label follows the file or block: the trials around one tell its class, for "
            f"{scores('recording')}.",
            "Anything that drifts, such as impedance or fatigue, then passes for the class. Test on other "
            "people or days, and if you can, record the classes mixed.",
        )
    if reaches("order", MOST if flashes else SHUFFLED):
        yield Notice(
            "order",
            f"The label follows the order: a trial's position and the labels before it score "
            f"{scores('order')}.",
            "Drift, the last trial's traces and anticipation then pass for the class. If you can, record "
            "the classes in a new random order each time.",
        )


def no_signal(run: Score, p: float, permuted: str) -> Iterator[Notice]:
    if p > SIGNAL_ALPHA:
        yield Notice(
            "no_signal",
            f"The run's {run.value:.1%} does not clearly beat labels permuted {permuted} (p = {p:.2g}).",
            "Do not report it as decoding. Check data.events and data.window with `eegdg inspect`, or "
            "add data.",
        )
