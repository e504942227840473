"""Write our scores beside the published ones, from every row that has been run into a folder."""

import shlex
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from eegdg import Result, UserError
from eegdg.report.tables import TextTable, latex_file
from eegdg.results.spreadsheet import write_csv
from eegdg.runtime.files import write_text
from reproduction.rows import Row

HEADER = ["Method", "Access", "Overlap", "eegdg", "Published"]


@dataclass(frozen=True)
class Outcome:
    """`result` is None where the run did not finish. `flags` are the user's own, as they were typed."""

    row: Row
    result: Result | None
    flags: str


def record_flags(row: Row, flags: list[str], out: Path, finished: bool) -> None:
    """Keep a row's flags for later tables. A refused command leaves those of the run that is there."""
    path = out / f"{row.folder}.flags"
    if finished or not _finished(out / row.folder):
        out.mkdir(parents=True, exist_ok=True)
        write_text(path, shlex.join(flags))


def outcomes(rows: list[Row], out: Path, failed: list[Row]) -> list[Outcome]:
    """The rows that this or an earlier command has run. `failed` are those that failed just now."""
    found = []
    for row in rows:
        result, path = _finished(out / row.folder), out / f"{row.folder}.flags"
        if result or path.exists():
            flags = path.read_text(encoding="utf-8") if path.exists() else "not recorded, see config.yaml"
            found.append(Outcome(row, None if row in failed else result, flags))
    return found


def write_table(paper: dict, config: str, done: list[Outcome], out: Path) -> None:
    results = {each.row.label: each.result for each in done}
    further = paper.get("scores", {}).get(config, {})
    cells = []
    for each in done:
        label = each.row.label + (" †" if each.row.mark else "")
        base = results.get(each.row.base or "")
        cells.append(_line(label, each, "accuracy", each.row.published, base))
        for score, published in further.get(each.row.label, {}).items():
            cells.append(_line(f"{label}: {score}", each, score, published, None))
    table = TextTable(
        title=config, caption=_caption(paper, config, done), header=HEADER, rows=cells, labels=3
    )
    lines = [f"| {' | '.join(line)} |" for line in (HEADER, ["---"] * len(HEADER), *cells)]
    escaped = "".join(f"\\{sign}" if sign in "\\`*_[]<>&" else sign for sign in table.caption)
    write_text(out / "table.md", "\n".join([*lines, "", escaped, ""]))
    write_text(out / "table.tex", latex_file([table]))
    write_csv(pd.DataFrame(cells, columns=HEADER).assign(Note=table.caption), out / "table.csv")
    print("", *lines, "", table.caption, f"Wrote {out / 'table.md'}", sep="\n")


def _finished(folder: Path) -> Result | None:
    try:
        result = Result(folder)
    except UserError:
        return None
    return result if result.complete else None


def _line(label: str, outcome: Outcome, score: str, published: float, base: Result | None) -> list[str]:
    theirs = f"{published:+.2f}" if outcome.row.base else f"{published:.2f}"
    if not (result := outcome.result):
        return [label, "", "", "failed", theirs]
    ours, before = _percent(result, score), base and _percent(base, score)
    gain = "" if ours is None or before is None else f" ({ours - before:+.2f})"
    return [label, result.access, result.overlap, "" if ours is None else f"{ours:.2f}{gain}", theirs]


def _percent(result: Result, score: str) -> float | None:
    """`score` is a metric's name, after a target's if it is that target's alone."""
    target, _, metric = score.rpartition(" ")
    metrics = result["targets"].get(target, {}).get("metrics", {}) if target else result.metrics
    value = metrics.get(metric.lower())
    return None if value is None else 100 * value


def _caption(paper: dict, config: str, done: list[Outcome]) -> str:
    """A remark that holds for only some rows names them."""
    scored = [each for each in done if each.result]
    remarks: dict[str, list[str]] = {}
    for each in scored:
        for remark in _remarks(each, paper["configs"][config]):
            remarks.setdefault(remark, []).append(each.row.label)
    lines = ["Accuracy in percent.", paper.get("note", "")]
    lines += [f"† {each.row.label}: {each.row.mark}" for each in done if each.row.mark]
    lines += [
        remark if len(labels) == len(scored) else f"For {'; '.join(labels)}: {remark}"
        for remark, labels in remarks.items()
    ]
    return " ".join(filter(None, lines))


def _remarks(outcome: Outcome, n_subjects: int) -> list[str]:
    assert outcome.result is not None
    remarks, ours = [], len(outcome.result.subjects)
    if outcome.result["data"]["simulated"]:
        remarks.append("The data is simulated, so our scores say nothing about the paper's.")
    elif ours < n_subjects:
        remarks.append(f"Only part of the paper's data: {ours} of its {n_subjects} subjects.")
    if outcome.flags:
        remarks.append(f"Flags beyond the paper's config: {outcome.flags}.")
    return remarks
