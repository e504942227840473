import mne
import numpy as np
import pytest
import torch
import torch.nn.functional as F
from methods.steps import CHANNELS, HANDS, Tiny, close, context, ready, view

import eegdg
from eegdg import Batch, NotApplicable, Shape, View
from eegdg_methods.shared.mirror_image import mirror_channels, mirror_classes, mirror_logits

SWAPPED = [2, 1, 0, 4, 3]


def test_names_give_the_same_image_as_the_electrodes_positions():
    positions = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    xyz = np.array(list(positions.values()))
    close(xyz[mirror_channels(list(positions))] * [-1, 1, 1], xyz, 1e-3)


def test_case_does_not_matter():
    assert mirror_channels(["FP1", "cz", "Fp2", "T9", "T10"]) == [2, 1, 0, 4, 3]


@pytest.mark.parametrize(
    ("channels", "text"),
    [(["C3", "C4", "P3"], "P3"), (["E1", "E2"], "E1, E2"), (["Cz", "Pz"], "pair"), ([], "pair")],
)
def test_a_montage_with_no_mirror_image_is_refused(channels, text):
    with pytest.raises(NotApplicable, match=text):
        mirror_channels(channels)


@pytest.mark.parametrize(
    ("classes", "images"),
    [
        (["left_hand", "right_hand", "feet", "tongue"], [1, 0, 2, 3]),
        (["Right", "rest", "LEFT"], [2, 1, 0]),
        (["L", "R"], [1, 0]),
        (["handLeft", "foot left", "handRight", "foot right"], [2, 3, 0, 1]),
        (["lefthand", "righthand", "bright"], [1, 0, 2]),
    ],
)
def test_lateral_classes_change_places(classes, images):
    assert mirror_classes({"label": classes}) == [images]


@pytest.mark.parametrize("classes", [["right_hand", "feet"], ["0", "1"], ["T1", "T2"], ["hands", "feet"]])
def test_classes_with_no_mirror_image_are_refused(classes):
    with pytest.raises(NotApplicable, match=classes[0]):
        mirror_classes({"label": classes})


def test_half_of_the_trials_are_mirrored_together_with_their_labels():
    main = view((600,), classes=3)
    main = main.replace(soft=F.one_hot(main.y).float())
    given = context(targets={"label": ("left_hand", "right_hand", "feet")})
    out = ready("transforms", "mirror", given)(Batch(main)).main
    flipped = (out.x != main.x).any((1, 2))
    assert 260 < flipped.sum() < 340 and out.x[flipped].equal(main.x[flipped][:, SWAPPED])
    assert out.y.equal(torch.where(flipped, torch.tensor([1, 0, 2])[main.y], main.y))
    assert out.soft.argmax(1).equal(out.y)


def test_several_targets():
    targets = {"effort": ("low", "mid", "high"), **HANDS}
    assert mirror_logits(targets) == [0, 1, 2, 4, 3]
    main = View(torch.randn(2, 5, 24), torch.tensor([[2, 0], [1, 1]]))
    out = ready("transforms", "mirror", context(targets=targets), probability=1)(Batch(main)).main
    assert out.y.tolist() == [[2, 1], [1, 0]]


def test_mirroring_commutes_with_alignment():
    aligner, x = eegdg.create("preprocessors", "riemannian"), torch.randn(5, 5) @ torch.randn(9, 5, 50)
    close(
        aligner.align(x, aligner.estimate(x))[:, SWAPPED],
        aligner.align(x[:, SWAPPED], aligner.estimate(x[:, SWAPPED])),
        1e-4,
    )


def test_mirror_average_makes_any_model_symmetric():
    adapter = ready("adapters", "mirror_average", Shape(size=(5, 24), channels=CHANNELS, targets=HANDS))
    model, x = Tiny(120), torch.randn(7, 5, 24)

    def score(trials):
        return model(trials).logits

    close(adapter(x, score), (score(x) + score(x[:, SWAPPED]).flip(1)) / 2)
    close(adapter(x[:, SWAPPED], score), adapter(x, score).flip(1))
    close(adapter(x[:1], score), adapter(x, score)[:1])
    assert adapter.needs.access == "none"
