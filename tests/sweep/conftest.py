import numpy as np
import pytest
from sweep.small import save_study


@pytest.fixture
def study(tmp_path):
    """Write four subjects with two sessions each, and give the flags that read them."""
    return save_study(tmp_path / "study", np.random.default_rng(0))
