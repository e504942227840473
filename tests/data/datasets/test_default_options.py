"""A run's config.yaml gives every option of its dataset, so a default that is given must change nothing."""

import pytest

from eegdg.config.options import build, with_defaults
from eegdg.config.registry import Spec

NEEDED = {
    "files": {"path": "study/{subject}.edf"},
    "moabb": {"dataset": "Weibo2014"},
    "combined": {"datasets": ["simulated", "cho2017", "shin2017a", "bnci2014_004"]},
}
PLAIN = ["simulated", "physionet", "bnci2014_001", "bnci2014_004", "lee2019_mi", "cho2017", "shin2017a"]


def state(dataset):
    own = {key: value for key, value in vars(dataset).items() if key not in ("_parts", "_opener")}
    return own, {key: state(part) for key, part in vars(dataset).get("_parts", {}).items()}


@pytest.mark.parametrize("name", [*NEEDED, *PLAIN, "deap", "seed"])
def test_giving_every_default_is_the_same_as_giving_none(name):
    spec = Spec("datasets", name, NEEDED.get(name, {}))
    pinned = Spec("datasets", name, with_defaults(spec))
    assert "band" in pinned.options and state(build(pinned)) == state(build(spec))


def test_a_window_that_is_given_to_combined_applies_to_all_even_if_it_is_the_usual_one():
    combined = build(Spec("datasets", "combined", {**NEEDED["combined"], "window": [0, 4]}))
    assert {part.recipe.window for part in combined._parts.values()} == {(0, 4)}
