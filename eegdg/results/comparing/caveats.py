"""Warn of what makes a comparison less than fair: runs that differ in more than their method, and audits."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegdg.config.options import storable_defaults
from eegdg.config.registry import entry_points, resolve
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.results.audit import Audit
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.value_scores import ValueScores

#: Keys in which runs may differ unremarked, as they only label or check a run. To hold out validation
#: subjects is a method's own choice.
_FREE_KEYS = ("data.title", "data.positive", "data.people", "protocol.validation", "protocol.confounded")
#: The group of the plugin that each section of the config names.
_GROUPS = {"data": "datasets", "protocol": "protocols"}


def warn_of_differences(runs: Mapping[str, RunFolder]) -> None:
    """Say how runs on the same trials still differ, other than in their method."""
    (first, base), *others = runs.items()
    differing: dict[str, list[str]] = {}
    for name, run in others:
        digest = run.data.get("digest")
        same_signals = digest == base.data.get("digest")
        keys = _changed_keys(base, run, "protocol")
        # Options that gave the same signals made no difference, however they are written.
        if not (digest and same_signals):
            keys = _changed_keys(base, run, "data") + keys
        if keys or not same_signals:
            differing.setdefault(listed(keys) or "their signals", []).append(name)
    for what, names in differing.items():
        warn(
            Notice(
                "runs_differ", f"{listed(names)} and {first} scored the same trials, but differ in {what}."
            )
        )
    _warn_of_coverage(runs)
    warned = [name for name, run in runs.items() if run.notices]
    if warned:
        warn(Notice("run_has_warnings", f"Read the warnings in the report of {listed(warned)}."))


def _warn_of_coverage(runs: Mapping[str, RunFolder]) -> None:
    """State each run's share of answered trials, if they are more than a point apart."""
    shares = {name: run.results.get("coverage", 1.0) or 0.0 for name, run in runs.items()}
    if max(shares.values()) - min(shares.values()) > 0.01:
        each = listed(f"{name} {share:.1%}" for name, share in shares.items())
        text = f"The runs answered different shares of the trials, and the rest count as guesses: {each}."
        warn(Notice("runs_differ", text))


def warn_of_audits(runs: Mapping[str, RunFolder]) -> None:
    """Name what each run's audit found, and the runs that lack an audit where others have one."""
    audits = {name: Audit.read(run.folder) for name, run in runs.items()}
    for name, audit in audits.items():
        if audit and audit.findings:
            kinds = listed(dict.fromkeys(finding.kind for finding in audit.findings))
            warn(Notice("audit_findings", f"The audit of {name} found: {kinds}.", "Read its report."))
    lacking = [name for name, audit in audits.items() if not audit]
    if 0 < len(lacking) < len(audits):
        warn(Notice("not_audited", f"There is no audit of {listed(lacking)}.", "Run `eegdg audit RUN`."))


def warn_of_uneven_classes(run: RunFolder, metric: str) -> None:
    """Warn if the metric is an accuracy that a model can raise by always naming the commonest class."""
    commonest = run.scores.chance("accuracy")
    if metric == "accuracy" and commonest > run.scores.chance("balanced_accuracy"):
        text = f"The classes are uneven: always naming the commonest scores {commonest:.1%} accuracy."
        warn(Notice("uneven_classes", text, "Compare by --metric balanced_accuracy."))


def warn_of_mixed_units(runs: Sequence[RunFolder], metric: str) -> None:
    """Warn if the errors of different values, such as years and points of a scale, are averaged."""
    values = [run.scores.value for run in runs if isinstance(run.scores, ValueScores)]
    names = dict.fromkeys(value.name for value in values)
    if len(names) > 1 and metric in values[0].lower_is_better:
        text = (
            f"The datasets predict {listed(names)}. If their units differ, the one with the largest numbers "
            f"decides the mean difference in {metric} over all datasets."
        )
        warn(Notice("mixed_units", text, "Read each dataset's own table, or the permutation test."))


def _changed_keys(one: RunFolder, other: RunFolder, section: str) -> list[str]:
    """Return the keys of a section of the config in which two runs differ."""
    mine, theirs = one.config.get(section), other.config.get(section)
    if not isinstance(mine, dict) or not isinstance(theirs, dict):
        return [section] if mine != theirs else []
    mine, theirs = _with_defaults(section, mine), _with_defaults(section, theirs)
    keys = [f"{section}.{key}" for key in {**mine, **theirs} if mine.get(key) != theirs.get(key)]
    return [key for key in keys if key not in _FREE_KEYS]


def _with_defaults(section: str, options: dict[str, Any]) -> dict[str, Any]:
    """Add the defaults that earlier releases left out of a config. A user's own module is not imported."""
    group, name = _GROUPS[section], str(options.get("name"))
    if name not in entry_points(group):
        return options
    try:
        return storable_defaults(resolve(group, name)) | options
    except UserError:
        return options
