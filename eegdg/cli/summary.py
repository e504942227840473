"""What a finished run prints: whether it is above chance, its subjects, its score, and what that saw."""

from rich import box
from rich.console import Console
from rich.table import Table

from eegdg.core.targets.class_metrics import METRICS
from eegdg.report.headline import cards, verdict
from eegdg.report.wording import fact_lines, metric_format, printable
from eegdg.results.result import Result
from eegdg.results.run_folder import RunFolder

_COLUMNS = {"accuracy": "accuracy", "balanced_accuracy": "balanced", "kappa": "kappa", "auroc": "AUROC"}


def print_result(result: Result) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    table = Table("subject", box=box.SIMPLE_HEAD, pad_edge=False)
    run = RunFolder.open(result.path)
    keys = [run.headline, *_COLUMNS, *(name for name in result.metrics if name not in METRICS)]
    columns = {key: _COLUMNS.get(key, key) for key in (keys if run.person_classes is None else ["accuracy"])}
    for title in columns.values():
        table.add_column(title, justify="right")
    for subject, metrics in result.subjects.items():
        table.add_row(printable(subject), *(_cell(name, metrics[name]) for name in columns))
    table.add_row("mean", *(_cell(name, result.metrics[name]) for name in columns), style="bold")
    _, lead, reason = verdict(run)
    console.print(f"{lead} {reason}", style="bold", soft_wrap=True)
    console.print(table)
    for line in _lines(result, run):
        console.print(printable(line), soft_wrap=True)


def _lines(result: Result, run: RunFolder) -> list[str]:
    source = "SIMULATED data" if result["data"]["simulated"] else run.data_title
    facts, (first, *others) = fact_lines(run.facts), cards(run)
    lines = [f"{first.name} {first.value} on {source} ({', '.join(facts)})"]
    if not run.above_chance:  # a long table scrolls the first line out of sight
        lines.append(f"  {verdict(run).lead}")
    if run.method:
        lines.append(f"  Method: {run.method}")
    lines += [f"  {card.name}: {card.value}. {card.detail}" for card in others]
    lines += [f"  {sentence}" for sentence in facts.values()]
    for target, scores in result["targets"].items():
        lines.append(
            f"Target {target}: {metric_format(run.headline).with_unit(scores['metrics'][run.headline])}"
        )
    if published := result["published"]:
        figure = _cell("accuracy", published["accuracy"], digits=2)
        lines.append(
            f"Published: {figure} (access: {published['access']}). {published['note'] or ''}".strip()
        )
    lines += [f"Note: {note}" for note in result["notes"]]
    lines += [f"Warning: {notice}" for notice in result.notices]
    lines.append(f"Report: {result.path / 'report.html'}")
    if (result.path / "decoder").is_dir():
        lines.append(f"Decoder: {result.path / 'decoder'}")
    return lines


def _cell(name: str, value: float | None, digits: int = 1) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}%}" if name in ("accuracy", "balanced_accuracy") else f"{value:.3f}"
