"""Simulated studies of a value, scored by leaving one person out. scripts/prove-verdict uses them too."""

import numpy as np
from run_folders import results_of, values

from eegdg.results.metrics import run_scores

FEATURES = 3
#: How a person's value and features run over their trials: the number of people, and a draw of one series.
COURSES = {
    "one value for each person": (20, lambda rng: rng.normal(size=1)),
    "the same, skewed": (20, lambda rng: rng.lognormal(size=1)),
    "independent trials": (4, lambda rng: rng.normal(size=60)),
    "random walk": (4, lambda rng: rng.normal(size=60).cumsum()),
    "steady drift": (7, lambda rng: rng.normal() * np.linspace(-5, 5, 60) + rng.normal(size=60)),
}


def above_chance(course, rng, signal=0.0):
    """The verdict on ridge regression. `signal` is the weight of the value in one of the features."""
    people, draw = COURSES[course]
    series = np.array([[draw(rng) for _ in range(1 + FEATURES)] for _ in range(people)])
    y, x = series[:, 0], series[:, 1:].swapaxes(1, 2).copy()
    x[..., 0] += signal * y
    predicted = []
    for held_out in range(people):
        seen, known = np.delete(x, held_out, 0).reshape(-1, FEATURES), np.delete(y, held_out, 0).ravel()
        centred = seen - seen.mean(0)
        weights = np.linalg.solve(centred.T @ centred + np.eye(FEATURES), centred.T @ known)
        predicted.append((x[held_out] - seen.mean(0)) @ weights + known.mean())
    frame = values(y, predicted)
    return run_scores(results_of(frame), frame).above_chance
