import numpy as np
import pandas as pd
import pytest

from eegdg.core.targets.headline import headline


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
    assert headline("auto", table) == expected and headline("kappa", table) == "kappa"
