"""What a finished run prints: its verdict, its score, a few of its subjects, and its warnings."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from eegdg.core.targets.metrics import BUILT_IN_METRICS
from eegdg.report.headline import cards, verdict
from eegdg.report.run_tables import value_columns
from eegdg.report.warning_lines import warning_lines
from eegdg.report.wording import MINUS, fact_lines, metric_format, printable
from eegdg.results.result import Result
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.run_scores import RunScores
from eegdg.results.scoring.value_scores import ValueScores

#: The built-in metrics that get a column, with its title.
_TITLES = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced",
    "kappa": "kappa",
    "auroc": "AUROC",
    "mae": "MAE",
    "rmse": "RMSE",
    "r": "r",
    "r2": "r2",
}
#: With more subjects than this, the table shows only so many of the lowest and of the highest scores.
_MOST_SUBJECTS, _AT_EACH_END = 12, 3


def print_result(result: Result) -> None:
    """Print the verdict, the score, a table of the subjects, and then the notes and warnings."""
    console = Console(highlight=False, markup=False, emoji=False)
    run = RunFolder.open(result.path)
    first = verdict(run)
    console.print(_plain(f"{first.lead} {first.reason}"), style="bold", soft_wrap=True)
    for line in _score_lines(run):
        console.print(_plain(line), soft_wrap=True)
    console.print(_subject_table(run.scores))
    for line in _closing_lines(run):
        console.print(_plain(line), soft_wrap=True)


def _subject_table(scores: RunScores) -> Table:
    subjects, metrics = scores.results["subjects"], scores.results["metrics"]
    columns = {}
    for key in _shown_metrics(scores):
        values = [*(own[key] for own in subjects.values()), metrics[key]]
        columns[_TITLES.get(key, key)] = [_cell(key, value) for value in values]
    if isinstance(scores, ValueScores):
        mean = "" if scores.is_personal else _cell("mae", scores.chance("mae"))
        for title, cells in value_columns(scores).items():
            columns[title.lower()] = [*cells, mean]
    table = Table("subject", box=box.SIMPLE_HEAD, pad_edge=False)
    for title in columns:
        table.add_column(title, justify="right")
    *rows, means = zip([*subjects, "mean"], *columns.values(), strict=True)
    if len(rows) > _MOST_SUBJECTS:
        key = _shown_metrics(scores)[0]
        rows = _both_ends(rows, [own[key] for own in subjects.values()])
    for row in rows:
        table.add_row(*map(_plain, row))
    table.add_row(*map(_plain, means), style="bold")
    return table


def _both_ends(rows: list[tuple[str, ...]], scores: list[float | None]) -> list[tuple[str, ...]]:
    """Return the rows with the lowest and the highest scores, and between them one that counts the others."""
    order = pd.Series(scores, dtype=float).dropna().sort_values(kind="stable").index
    lowest, highest = order[:_AT_EACH_END], order[_AT_EACH_END:][-_AT_EACH_END:]
    others = (f"{len(rows) - len(lowest) - len(highest)} more in the report",)
    return [*(rows[index] for index in lowest), others, *(rows[index] for index in highest)]


def _shown_metrics(scores: RunScores) -> list[str]:
    """Return the headline, the usual metrics and the user's own, as far as a subject can have them."""
    if scores.person_labels is not None:
        return [scores.basic_metric]
    own = [key for key in scores.subject_metrics if key not in BUILT_IN_METRICS]
    return [key for key in (scores.headline, *_TITLES, *own) if key in scores.subject_metrics]


def _score_lines(run: RunFolder) -> list[str]:
    """Return the score, what it must be set against, and what it saw of the test data."""
    results, facts = run.results, fact_lines(run.facts, run.is_evaluation)
    source = "SIMULATED data" if run.data.get("simulated") else run.data_title
    first, *others = cards(run.scores)
    lines = [f"{first.name} {first.value} on {source} ({', '.join(facts)})"]
    if run.method:
        lines.append(f"  Method: {run.method}")
    lines += [f"  {card.name}: {card.value}. {card.detail}" for card in others]
    lines += [f"  {sentence}" for sentence in facts.values()]
    for name, target in results["targets"].items():
        lines.append(
            f"Target {name}: {metric_format(run.headline).with_unit(target['metrics'][run.headline])}"
        )
    published = results.get("published")
    if published:
        figure = _cell("accuracy", published["accuracy"], digits=2)
        lines.append(
            f"Published: {figure} (access: {published['access']}). {published['note'] or ''}".strip()
        )
    return lines


def _closing_lines(run: RunFolder) -> list[str]:
    """Return the notes, the warnings, and where the run's files are."""
    lines = [f"Note: {note}" for note in run.results["notes"]]
    lines += warning_lines(run.notices)
    lines.append(f"Report: {run.folder / 'report.html'}")
    if (run.folder / "decoder").is_dir():
        lines.append(f"Decoder: {run.folder / 'decoder'}")
    return lines


def _cell(key: str, value: float | None, digits: int = 1) -> str:
    if value is None:
        return "-"
    if key in ("accuracy", "balanced_accuracy"):
        return f"{value:.{digits}%}"
    metric = metric_format(key)
    return metric.show(value) if metric.in_own_unit else f"{value:.3f}"


def _plain(text: str) -> str:
    """Return text that any terminal can show."""
    return printable(text).replace(MINUS, "-")
