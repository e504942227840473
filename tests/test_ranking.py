"""The manual's ranking of methods is the one that its scores give."""

import runpy
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]


def test_the_table_is_made_from_the_scores_of_configs_that_apply():
    script = runpy.run_path(str(ROOT / "scripts" / "rank-methods"))
    scores = pd.read_csv(ROOT / "docs" / "ranking.csv")
    assert script["table"](scores) in (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    assert set(scores["config"]) <= set(script["applicable"]())
