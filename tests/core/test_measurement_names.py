import pandas as pd
import pytest

from eegdg.core.targets.measurements import are_measurements


@pytest.mark.parametrize(
    ("values", "name", "measured"),
    [
        ("456784", "age", True),
        ("369369", "age_months", True),
        ("121212", "age", False),
        ("456456", "y", False),
    ],
)
def test_small_numbers_are_measurements_under_a_measurements_name(values, name, measured):
    assert are_measurements(pd.Series(list(values)), pd.Series(list("abcdef")), name) == measured
