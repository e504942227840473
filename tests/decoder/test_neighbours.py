import mne
import numpy as np
import pandas as pd
import pytest
import torch
from recording_files import make_raw, save

import eegdg
from eegdg.config.registry import Spec
from eegdg.core.arrays import large_arrays
from eegdg.core.arrays.lazy_tensor import LazyTensor
from eegdg.decoder.inputs.neighbour_queue import NeighbourQueue
from eegdg.decoder.neighbours import Neighbours, with_neighbours, with_places
from eegdg.training.fold_data import fit_fold_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def by_walking(at, present, gaps, before, after, stride=1):
    """Step outwards from a window, and stay on the last one where a gap or a missing window comes."""
    sides = []
    for count, direction in ((before, -1), (after, 1)):
        side, here = [], at
        for _ in range(count):
            there = here + direction * stride
            crossed = range(min(here, there) + 1, max(here, there) + 1)
            here = there if there in present and not set(crossed) & gaps else here
            side.append(here)
        sides.append(side)
    return [*sides[0][::-1], at, *sides[1]]


def numbered(count, **ids):
    return eegdg.Trials.from_arrays(np.arange(count)[:, None], np.arange(count) % 2, **ids)


@pytest.mark.parametrize("seed", range(12))
def test_files_and_streams_take_the_neighbours_that_walking_finds(seed):
    rng = np.random.default_rng(seed)
    before, after, stride = map(int, rng.integers([0, 0, 1], 4))
    gaps, trials = set(rng.integers(60, size=4).tolist()), numbered(60)
    trials.table["after_gap"] = np.isin(np.arange(60), list(gaps))
    places = with_places(trials, stride).table["place"].to_numpy()
    for rows in (rng.permutation(60)[:45], np.arange(60)):
        expected = [by_walking(at, set(rows), gaps, before, after, stride) for at in rows]
        assert (
            Neighbours(before, after).joined(torch.tensor(trials.x[rows]), places[rows]).tolist() == expected
        )
    queue, ready = NeighbourQueue({"neighbours": [before, after], "sliding": [stride, stride]}, 1), []
    for at in range(60):
        ready += queue.end() if at in gaps else []
        ready += queue.add({"onset": at}, torch.tensor([[at]]))
    assert [x[0].tolist() for _, x in ready + queue.end()] == expected


def test_no_neighbour_comes_from_across_a_split_or_from_another_run():
    trials = with_neighbours(numbered(12, run=[1] * 9 + [2] * 3), [1, 1])
    fold = eegdg.Fold(name="a", train=np.r_[0:3, 7:12], validation=np.r_[3:5], test=np.r_[5:7])
    data = fit_fold_data(trials, fold, [Spec("preprocessors", "neighbours", {"before": 1, "after": 1})], True)
    expected = [[0, 0, 1], [0, 1, 2], [1, 2, 2], [7, 7, 8], [7, 8, 8], [9, 9, 10], [9, 10, 11], [10, 11, 11]]
    assert data.train.x.tolist() == expected
    assert (data.validation.x.tolist(), data.target.x.tolist()) == (
        [[3, 3, 4], [3, 4, 4]],
        [[5, 5, 6], [5, 6, 6]],
    )


def test_only_later_windows_are_lookahead():
    assert [with_neighbours(numbered(4), counts).lookahead for counts in ([3, 0], [0, 1])] == [False, True]
    with pytest.raises(eegdg.UserError, match=r"data\.neighbours"):
        with_neighbours(numbered(4), [-1, 2])


def test_a_lazy_tensor_reads_only_the_rows_that_are_asked_for():
    x, asked = torch.randn(10, 2, 3), []
    lazy = LazyTensor.of(x.shape, lambda rows: asked.append(len(rows)) or x[rows])
    assert lazy.to("cpu").shape == x.shape and torch.equal(
        eegdg.View(lazy)[torch.tensor([4, 1])].x, x[[4, 1]]
    )
    assert torch.equal(torch.cat(list(lazy.split(4))), x) and asked == [2, 4, 4, 2]
    assert torch.equal(2 * lazy[:, 0], 2 * x[:, 0]) and np.array_equal(lazy.numpy(), x) and asked[4:] == [10]


def blocks(seed):
    raw = make_raw(seed, seconds=48, sfreq=100)
    return raw.set_annotations(mne.Annotations(np.arange(0, 48, 12), 12, ["1", "2", "2", "1"]))


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("neighbours")
    for person in range(3):
        save(blocks(person), folder / f"S{person}_raw.fif")
    data = {"path": str(folder / "S{subject}_raw.fif"), "events": ["1", "2"], "causal": True}
    data |= {"window": None, "sliding": [2, 2], "neighbours": [2, 1]}
    settings = {"preprocess": False, "trainer__max_epochs": 1, "protocol__folds": 2}
    eegdg.fit("methods/erm", data=data, **settings, out=folder / "run")
    return eegdg.Decoder.load(folder / "run/folds/fold1-seed0/decoder")


@pytest.mark.slow
@pytest.mark.parametrize("step", [2, 0.5])
def test_a_network_gives_a_stream_the_answers_of_the_file(decoder, step, monkeypatch):
    raw = blocks(7).set_annotations(mne.Annotations([20], 0, ["boundary"]))
    whole = decoder.predict(raw, step=step)
    stream, signal = decoder.stream(raw.ch_names, 100, step=step, unit="V"), raw.get_data()
    rows = stream.push(signal[:, :2000])
    assert rows[-1]["onset"] == 16  # the window at 18 s waits for the next
    stream.gap()
    rows += [*stream.push(signal[:, 2000:]), *stream.finish()]
    assert decoder.lookahead and whole["p_1"].std() > 1e-4
    np.testing.assert_allclose(pd.DataFrame(rows)[["onset", "p_1"]], whole[["onset", "p_1"]], atol=1e-5)

    monkeypatch.setattr(large_arrays, "LARGE", 2**12)
    monkeypatch.setattr(large_arrays, "PIECE", 2**12)
    np.testing.assert_allclose(decoder.predict(raw, step=step)["p_1"], whole["p_1"], atol=1e-5)


@pytest.mark.slow
def test_a_step_that_misses_the_neighbours_is_refused(decoder):
    with pytest.raises(eegdg.UserError, match="2 s apart"):
        decoder.predict(blocks(7), step=0.75)
    with pytest.raises(eegdg.UserError, match="2 s apart"):
        decoder.stream(step=4)


@pytest.mark.slow
def test_a_value_is_predicted_from_the_window_before(tmp_path):
    for person in range(4):
        x = np.random.default_rng(person).normal(size=(60, 3))
        np.savez(tmp_path / f"S{person}.npz", X=x, depth=np.r_[x[:1, 0], x[:-1, 0]])
    data = {"path": str(tmp_path / "S{subject}.npz"), "target": "depth", "neighbours": [1, 0]}
    result = eegdg.fit(data=data, protocol__folds=2, out=tmp_path / "run")
    assert result.metrics["r"] > 0.95 and not result.lookahead
