import numpy as np
import pytest

from eegdg.ops.dropout import random_words


@pytest.mark.parametrize(("seed", "count"), [(0, 1), (7, 8195), (2**63 - 1, 50_000)])
def test_dropouts_random_words_are_numpys(seed, count):
    np.testing.assert_array_equal(random_words(seed, count), np.random.SFC64(seed).random_raw(count))
