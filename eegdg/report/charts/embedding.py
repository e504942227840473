"""t-SNE maps: of a model's features, and of covariance matrices."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE

from eegdg.report.charts.figure import (
    BLUE,
    DASHED,
    GREY,
    GRID,
    INK,
    ORANGE,
    Drawing,
    Scale,
    colour,
    legend,
    ticks,
    x_axis,
    y_axis,
)
from eegdg.results.wording import shortened

#: t-SNE has nothing to show of fewer points.
FEWEST = 6
_SIDE = 330


def tsne(values: np.ndarray, distances: bool = False) -> np.ndarray:
    """(point, 2) from (point, feature), or from a square matrix of `distances`."""
    if not np.ptp(values, axis=0).any():
        return np.zeros((len(values), 2))
    perplexity = min(30, (len(values) - 1) / 3)
    if distances:
        return TSNE(perplexity=perplexity, metric="precomputed", init="random", random_state=0).fit_transform(
            values
        )
    reduced = PCA(min(50, *values.shape), random_state=0).fit_transform(values)
    start = "pca" if reduced.shape[1] > 1 else "random"
    return TSNE(perplexity=perplexity, init=start, max_iter=500, random_state=0).fit_transform(reduced)


def feature_chart(
    maps: Mapping[str, np.ndarray], groupings: Mapping[str, pd.Categorical], test: np.ndarray
) -> Drawing:
    """A row for each way of grouping the trials, and a column for each map. Training trials are hollow."""
    pitch = _SIDE + 36
    drawing = Drawing(len(maps) * (_SIDE + 12) + 210, len(groupings) * pitch)
    order = np.random.default_rng(0).permutation(len(test))
    for row, (grouping, groups) in enumerate(groupings.items()):
        top = row * pitch + 26
        colours = {name: colour(index) for index, name in enumerate(groups.categories)}
        for column, (title, points) in enumerate(maps.items()):
            left = 4 + column * (_SIDE + 12)
            x, y = _frame(drawing, left, top, points, f"{title}, by {shortened(grouping, 22)}")
            for i in order:
                ink = colours[groups[i]]
                drawing.dot(x[i], y[i], 2.4, ink if test[i] else "none", stroke=ink, opacity="0.75")
        left = len(maps) * (_SIDE + 12) + 8
        below = legend(drawing, left, top + 8, colours) + 8
        for line, (name, fill) in enumerate({"test trial": GREY, "training trial": "none"}.items()):
            drawing.dot(left + 5, below + 18 * line, 3.5, fill, stroke=GREY)
            drawing.text(left + 16, below + 18 * line, name, "start")
    return drawing


def mixing_chart(distances: np.ndarray) -> Drawing:
    """`distances` is between the mean, then n trial covariances, then the n matrices mixed from them."""
    count = len(distances) // 2
    trials, mixed = 1 + np.arange(count), 1 + count + np.arange(count)
    drawing = Drawing(2 * _SIDE + 240, _SIDE + 72)
    x, y = _frame(drawing, 4, 26, tsne(distances, distances=True), "t-SNE of Riemannian distances")
    for trial, mix in zip(trials, mixed, strict=True):
        drawing.path(x[[trial, mix, 0]], y[[trial, mix, 0]], stroke=GREY, stroke_opacity="0.25")
    for rows, ink, radius in ((trials, BLUE, 3.5), (mixed, ORANGE, 3), ([0], INK, 6)):
        for i in rows:
            drawing.dot(x[i], y[i], radius, ink, fill_opacity="0.85")
    legend(drawing, _SIDE + 16, 36, {"trial covariance": BLUE, "mixed matrix": ORANGE, "mean": INK})
    whole = distances[0, trials].clip(min=1e-12)
    from_mean, from_trial = distances[0, mixed] / whole, distances[trials, mixed] / whole
    steps = ticks([0, 1, from_mean.max() - 0.01, from_trial.max() - 0.01])
    across, up = Scale(steps, _SIDE + 230, 2 * _SIDE + 226), Scale(steps, _SIDE + 26, 26)
    x_axis(drawing, across, up.end, up.start, "Distance from the mean")
    y_axis(drawing, up, across.start, across.end, "Distance from the trial")
    drawing.text(across.middle, 12, "Mixed matrices, with trial to mean as 1", font_weight="bold")
    drawing.line(across(0), up(1), across(1), up(0), GREY, stroke_dasharray=DASHED)
    for a, b in zip(from_mean, from_trial, strict=True):
        drawing.dot(across(a), up(b), 3, ORANGE, fill_opacity="0.7")
    return drawing


def _frame(drawing: Drawing, left: float, top: float, points: np.ndarray, title: str) -> np.ndarray:
    """Draw a titled square, and give the points' pixels in it as (2, point)."""
    drawing.add("rect", x=left, y=top, width=_SIDE, height=_SIDE, fill="none", stroke=GRID)
    drawing.text(left + _SIDE / 2, top - 14, title, font_weight="bold")
    centred = points - (points.min(0) + points.max(0)) / 2
    return (centred / (np.ptp(points, axis=0).max() or 1) * (_SIDE - 20) + _SIDE / 2 + [left, top]).T
