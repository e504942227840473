import csv

import numpy as np
import pandas as pd
import pytest

from eegdg import UserError
from eegdg.results.predictions import read_predictions, write_predictions
from eegdg.results.spreadsheet import defuse, restore

PLAIN = ["010", "NA", "nan", "None", "-1", "+0.5", "1e3", "é", " a ", "'quoted'", 'a,"b"', "a\nb", "a\rb", ""]
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "'=1", "'-1"]


def test_text_and_numbers_read_back_exactly_and_no_cell_is_a_formula(tmp_path):
    texts = PLAIN + FORMULAS
    frame = pd.DataFrame({"seed": 0, "subject": texts, "trial": range(len(texts)), "onset": np.nan})
    frame = frame.assign(label=texts, **{"p_=a,b": np.random.default_rng(0).random(len(texts))})
    write_predictions(frame, tmp_path / "p.csv")
    pd.testing.assert_frame_equal(read_predictions(tmp_path / "p.csv"), frame, check_exact=True)
    with open(tmp_path / "p.csv", newline="", encoding="utf-8") as file:
        cells = [row["subject"] for row in csv.DictReader(file)]
    assert cells == PLAIN + [f"'{text}" for text in FORMULAS]


def test_restore_undoes_defuse_for_any_text():
    rng = np.random.default_rng(0)
    for _ in range(3000):
        text = "".join(rng.choice(list("'=-+1 .a\t"), rng.integers(0, 5)))
        assert restore(defuse(text)) == text


def test_fixed_columns_come_first_and_float32_is_written_short(tmp_path):
    write_predictions(
        pd.DataFrame({"p_a": np.float32([0.1]), "prediction": "a", "trial": 3}), tmp_path / "p.csv"
    )
    assert (tmp_path / "p.csv").read_bytes() == b"trial,prediction,p_a\n3,a,0.1\n"


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "p.csv").write_text("seed,trial\n0,x\n")
    with pytest.raises(UserError, match=r"p\.csv"):
        read_predictions(tmp_path / "p.csv")
