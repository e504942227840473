import numpy as np
import pandas as pd
import pytest

from eegdg import Classes, UserError, Value
from eegdg.core.targets.metrics import headline


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([[23, 22], [21, 24]], "accuracy"),
        ([[5, 3], [3, 5]], "accuracy"),
        ([[70, 10], [70, 10]], "auroc"),
        ([[65, 35], [65, 35]], "balanced_accuracy"),
        ([[80, 20], [20, 80]], "balanced_accuracy"),
        ([[60, 20, 20]], "balanced_accuracy"),
        ([[90, 0], [0, 10]], "accuracy"),
        ([[10, 0]] * 7 + [[0, 10]], "balanced_accuracy"),
    ],
    ids=["even", "luck", "rare", "uneven", "each leans", "three", "even people", "few patients"],
)
def test_auto_follows_the_labels(counts, expected):
    """`counts` is (subject, class). One more subject has no labels."""
    rows = [(str(s), y) for s, own in enumerate(counts) for y in np.repeat(range(len(own)), own)]
    table = pd.DataFrame([*rows, ("x", -1)], columns=["subject", "y_label"])
    targets = {"label": Classes("abc"[: len(counts[0])])}
    assert headline("auto", targets, table) == expected and headline("kappa", targets, table) == "kappa"


def test_a_value_is_judged_by_its_error_and_never_by_a_metric_of_classes():
    targets, table = {"label": Value("age")}, pd.DataFrame({"subject": ["1", "2"], "y_label": [-1.0, 3.0]})
    assert headline("auto", targets, table) == "mae" and headline("r", targets, table) == "r"
    with pytest.raises(UserError, match=r"accuracy cannot score the value 'age'. Use one of mae"):
        headline("accuracy", targets, table)
