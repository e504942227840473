"""`compare` trusts one seed of a run only if nothing in its method can draw random numbers."""

import pytest

from eegdg.config.load import load_config
from eegdg.config.registry import resolve
from eegdg.run.plan import make_plan
from eegdg.run.write_results import is_deterministic


class Inherits(resolve("models", "tangent_space")):
    pass


class Declares(Inherits):
    deterministic = True


class OwnStep(resolve("preprocessors", "riemannian")):
    pass


@pytest.mark.parametrize(
    ("layer", "expected"),
    [
        ({}, True),
        ({"model": {"name": Inherits}}, False),
        ({"model": {"name": Declares}}, True),
        ({"preprocess": {"align": {"name": OwnStep}}}, False),
    ],
)
def test_a_users_class_must_say_so_itself(layer, expected):
    assert is_deterministic(make_plan(load_config(["methods/tangent-space", layer])).method) is expected
