"""Write the tables of docs/results.md, and the README's picture and headline, from studies/results."""

import re
from dataclasses import dataclass
from html import escape
from pathlib import Path

import pandas as pd

from eegdg.results.intervals import Estimate, mean_interval
from eegdg.runtime.files import write_text
from studies.rows import ROOT, table_of

PAGE, README, PICTURE = ROOT / "docs/results.md", ROOT / "README.md", ROOT / "docs/images/benchmark.svg"
DEFAULT, BASE, PEERS = "default", "erm", ("plain-", "braindecode-")
NOT_RUN = "not run"
METRICS = {"balanced_accuracy": "balanced accuracy", "auroc": "AUROC"}
#: The marks of a score that read the test person's unlabelled trials: the earlier ones, or all.
ACCESS = {"none": "", "causal": "‡", "transductive": "†"}
WINS, LOSES, GREY = "#0072b2", "#d55e00", "#666666"


@dataclass(frozen=True)
class Contest:
    """The default against the best peer that has run on one dataset. Either is None if it has not run."""

    dataset: str
    default: pd.Series | None
    peer: pd.Series | None
    peers_left: list[str]


def contests(table: pd.DataFrame) -> list[Contest]:
    found = []
    for dataset, cells in table.groupby("dataset", sort=False):
        peers = cells[cells["method"].str.startswith(PEERS)]
        left = list(peers.loc[peers["mean"].isna(), "method"])
        found.append(Contest(str(dataset), best(cells[cells["method"] == DEFAULT]), best(peers), left))
    return found


def best(cells: pd.DataFrame) -> pd.Series | None:
    """Return the row with the highest score, or None if none has run."""
    finished = cells.dropna(subset="mean")
    return finished.loc[finished["mean"].idxmax()] if len(finished) else None


def lead(row: pd.Series, other: pd.Series) -> Estimate:
    """Return the difference in points. It has an interval over people if both scored the same ones."""
    ours, theirs = people(row), people(other)
    value = 100 * (row["mean"] - other["mean"])
    if ours.empty or set(ours.index) != set(theirs.index):
        return Estimate(value)
    interval = mean_interval(100 * (ours - theirs))
    return Estimate(value, interval.low, interval.high)


def people(row: pd.Series) -> pd.Series:
    return pd.Series(dict(re.findall(r"(\S+):(\S+)", str(row["people"])))).astype(float)


def score_text(row: pd.Series | None) -> str:
    if row is None or pd.isna(row["mean"]):
        return NOT_RUN
    return f"{100 * row['mean']:.1f}{ACCESS[row['access']]}"


def lead_text(row: pd.Series | None, other: pd.Series | None) -> str:
    if NOT_RUN in (score_text(row), score_text(other)):
        return ""
    gain = lead(row, other)
    if pd.isna(gain.low):
        return f"{gain.value:+z.1f}"
    return f"{gain.value:+z.1f} ({gain.low:+z.1f} to {gain.high:+z.1f})"


def markdown(header: list[str], lines: list[list[str]]) -> str:
    text = [f"| {' | '.join(line)} |" for line in [header, *lines]]
    return "\n".join([text[0], "|---" * len(header) + "|", *text[1:]])


def default_table(table: pd.DataFrame) -> str:
    lines = []
    for contest in contests(table):
        cells = table[table["dataset"] == contest.dataset]
        metric = "".join(cells["metric"].dropna()[:1])
        peers = cells[cells["method"].str.startswith(PEERS)].sort_values(
            "mean", ascending=False, kind="stable"
        )
        scores = [f"`{row['method']}` {score_text(row)}" for _, row in peers.iterrows()]
        default = score_text(contest.default)
        if contest.default is not None and not contest.default["above_chance"]:
            default += ", not above chance"
        gain = lead_text(contest.default, contest.peer)
        lines.append([f"`{contest.dataset}`", METRICS.get(metric, metric), default, gain, ", ".join(scores)])
    return markdown(["Dataset", "Metric", "Default", "Lead over the best peer", "Peers, best first"], lines)


def papers_table(table: pd.DataFrame) -> str:
    """Return a column for each dataset, with each paper's method beside plain training."""
    papers = table[~table["method"].str.startswith((DEFAULT, *PEERS))]
    cells, datasets = papers.set_index(["method", "dataset"]), list(papers["dataset"].unique())
    lines = []
    for method in papers["method"].unique():
        line = [f"`{method}`"]
        for dataset in datasets:
            if (method, dataset) not in cells.index:
                line.append("")
                continue
            row = cells.loc[method, dataset]
            gain = "" if method == BASE else lead_text(row, cells.loc[BASE, dataset])
            line.append(", ".join(filter(None, [score_text(row), gain])))
        lines.append(line)
    return markdown(["Method", *(f"`{dataset}`" for dataset in datasets)], lines)


def public_tables(table: pd.DataFrame) -> dict[str, str]:
    return {"defaults": default_table(table), "papers": papers_table(table)}


def ranking_tables(table: pd.DataFrame) -> dict[str, str]:
    base, lines, parts = best(table[table["method"] == BASE]), [], []
    for _, row in table.dropna(subset="mean").sort_values("mean", ascending=False).iterrows():
        interval = f"{100 * row['low']:.1f} to {100 * row['high']:.1f}"
        # A method that is calibrated on the test people scores only the rest of their trials.
        gain = lead_text(row, base) if row["method"] != BASE and row["overlap"] == "none" else ""
        lines.append(
            [f"`{row['method']}`", score_text(row), interval, gain, f"{row['cpu_seconds'] / 60:.1f}"]
        )
    if lines:
        parts.append(markdown(["Config", "Accuracy", "95% interval", "Against `erm`", "CPU minutes"], lines))
    left = table.loc[table["mean"].isna(), "method"]
    if len(left):
        parts.append(f"Not run: {', '.join(f'`{method}`' for method in left)}.")
    return {"ranking": "\n\n".join(parts)}


#: By study, the function that gives the text to put between each pair of markers.
TABLES = {"public": public_tables, "physionet-ranking": ranking_tables}


def headline(table: pd.DataFrame) -> str:
    """Say where the default leads and where it loses, leaving out the datasets on which nothing works."""
    found, gains, at_chance = contests(table), {}, 0
    for contest in found:
        if contest.default is None or contest.peer is None:
            continue
        if contest.default["above_chance"] or contest.peer["above_chance"]:
            gains[contest.dataset] = lead(contest.default, contest.peer).value
        else:
            at_chance += 1
    sentences = []
    if gains:
        leads = pd.Series(gains)
        sentences.append(
            f"With nothing set, eegdg is ahead of the best peer on {(leads > 0).sum()} of {len(leads)} "
            f"tests on public data. Its mean lead is {leads.mean():z.1f} points."
        )
        losses = [f"`{dataset}` ({gain:.1f})" for dataset, gain in leads[leads < 0].items()]
        if losses:
            sentences.append(f"It loses on {', '.join(losses)}.")
    if at_chance:
        sentences.append(f"Tests on which neither is above chance are left out: {at_chance}.")
    unfinished = sum(contest.default is None or bool(contest.peers_left) for contest in found)
    if unfinished:
        sentences.append(f"On {unfinished} of all {len(found)} tests, the default or a peer has {NOT_RUN}.")
    return " ".join(sentences)


def filled(text: str, parts: dict[str, str]) -> str:
    """Return the text with each part between its markers, as in `<!-- papers -->` and `<!-- /papers -->`."""
    for name, part in parts.items():
        before, _, after = re.split(rf"(?s)(?<=<!-- {name} -->)(.*)(?=<!-- /{name} -->)", text)
        text = f"{before}\n\n{part}\n\n{after}"
    return text


def label(x: float, y: float, text: str, colour: str = "#222222", anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y + 4:.0f}" fill="{colour}" text-anchor="{anchor}">{escape(text)}</text>'


def picture(table: pd.DataFrame) -> str:
    """Return an SVG with a bar for each dataset, which points left where the default loses."""
    found = contests(table)
    gains = {}
    for contest in found:
        if contest.default is not None and contest.peer is not None:
            gains[contest.dataset] = lead(contest.default, contest.peer)
    # The axis holds every bar, and cuts off the longest intervals.
    least = min([-5.0, *(gain.value for gain in gains.values())]) - 2
    most = max([10.0, *(gain.value for gain in gains.values())]) + 2

    def x(points: float) -> float:
        return 200 + 280 * (min(max(points, least), most) - least) / (most - least)

    bottom = 56 + 22 * len(found)
    parts = [
        label(
            12,
            18,
            "eegdg's default against the best peer: its lead in points, with a 95% interval over people",
        ),
        label(x(0) - 6, 44, "loses", LOSES, "end"),
        label(x(0) + 6, 44, "leads", WINS),
        label(590, 44, "Default", GREY, "end"),
        label(610, 44, "Best peer", GREY),
        label(12, bottom + 16, "† aligned on the test person's unlabelled trials.", GREY),
        label(300, bottom + 16, "A pale bar: the default is not above chance.", GREY),
    ]
    for number, contest in enumerate(found):
        y, peer = 66 + 22 * number, score_text(contest.peer)
        if contest.peer is not None:
            peer += f" {contest.peer['method']}"
            if contest.peers_left:
                peer += f" ({len(contest.peers_left)} {NOT_RUN})"
        parts += [label(12, y, contest.dataset), label(590, y, score_text(contest.default), anchor="end")]
        parts.append(label(610, y, peer))
        if gain := gains.get(contest.dataset):
            colour = LOSES if gain.value < 0 else WINS
            left, right = sorted([x(0), x(gain.value)])
            opacity = 1 if contest.default["above_chance"] else 0.35
            size = f'x="{left:.1f}" y="{y - 7}" width="{right - left:.1f}" height="14"'
            parts.append(f'<rect {size} fill="{colour}" opacity="{opacity}"/>')
            if pd.notna(gain.low):
                parts.append(f'<path d="M{x(gain.low):.1f} {y}H{x(gain.high):.1f}" stroke="#222222"/>')
            parts.append(label(525, y, f"{gain.value:+z.1f}", colour, "end"))
    parts.append(f'<path d="M{x(0):.1f} 36V{bottom}" stroke="{GREY}"/>')
    frame = f'viewBox="0 0 890 {bottom + 32}" font-family="sans-serif" font-size="12"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" {frame}><rect width="100%" height="100%" fill="white"/>'
    return "\n".join([start, *parts, "</svg>\n"])


def published() -> dict[Path, str]:
    """Return the text that each published file has with the present results."""
    page, public = PAGE.read_text(encoding="utf-8"), table_of("public")
    for study, tables in TABLES.items():
        page = filled(page, tables(table_of(study)))
    readme = filled(README.read_text(encoding="utf-8"), {"headline": headline(public)})
    return {PAGE: page, README: readme, PICTURE: picture(public)}


def write_all() -> None:
    for path, text in published().items():
        write_text(path, text)


if __name__ == "__main__":
    write_all()
