"""Build `report.html` from the files of a run folder."""

import json
from html import escape
from pathlib import Path

from eegdg.analysis.access import describe
from eegdg.core.files import write_text


def write_report(run_folder: Path) -> Path:
    results = json.loads((run_folder / "results.json").read_text(encoding="utf-8"))
    lines = [f"{name}: {value}" for name, value in results["metrics"].items()]
    lines += describe(results["access"], results["overlap"], results["lookahead"])
    page = "<!doctype html><meta charset='utf-8'>" + "".join(f"<p>{escape(line)}</p>" for line in lines)
    write_text(run_folder / "report.html", page)
    return run_folder / "report.html"
