import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from pages import Page, svg_elements, svg_texts
from scipy.signal import welch

import eegdg
from eegdg.cli.main import main
from eegdg.diagnostics.ablation import Removal, _score_without, removals
from eegdg.diagnostics.finished_run import open_finished
from eegdg.diagnostics.mixing import mixing_distances
from eegdg.diagnostics.scalp import filter_effects, patterns
from eegdg.geometry import covariance, distance_riemann
from eegdg.report.charts.scalp import positions
from eegdg.report.charts.spectra import Spectra

CHANNELS = ["Fp1", "Fp2", "C3", "Cz", "C4", "T7", "T8", "O1"]
SMALL = {"data": {"subjects": 6, "sessions": 1, "trials": 16, "channels": 8}, "protocol": {"folds": 3}}


def figures(folder, *options):
    assert main(["figures", str(folder), *map(str, options)]) == 0
    return {path.stem: path.read_text() for path in (folder / "figures").glob("*.svg")}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    transforms = {"covmix": {}, "spectral_transfer": {"band": [8, 15]}, "mixup": {}, "mixstyle": {}}
    method = {"model": {"members": 2}, "trainer": {"max_epochs": 1}, "transforms": transforms}
    return eegdg.fit(SMALL, method, out=tmp_path_factory.mktemp("run")).path


@pytest.mark.slow
def test_every_figure_of_a_run(trained):
    drawn = figures(trained, "--fold", "fold2")
    spectra = {f"spectra-{name}" for name in ("covmix", "spectral_transfer", "mixup")}
    assert set(drawn) == {"removal", "features", "filters", "patterns", "covariances-covmix", *spectra}
    assert all("Simulated data" in svg_texts(svg) for svg in drawn.values())
    assert len(svg_elements(drawn["patterns"], "image")) == 2 * 16 and "Member 2" in svg_texts(
        drawn["filters"]
    )
    assert {"Before training, by class", "After training, by domain"} <= set(svg_texts(drawn["features"]))
    assert {"C3", "C4", "left_hand"} <= set(svg_texts(drawn["spectra-spectral_transfer"]))
    page = Page(trained / "figures/figures.html")
    assert "fold2-seed0" in page.text and all(link.startswith("data:") for link in page.links)


@pytest.mark.slow
def test_removing_nothing_gives_the_runs_own_predictions(trained):
    source = open_finished(trained)
    again = _score_without(source.run, source.job, Removal("band", "none", np.zeros_like))
    stored = source.stored.predictions.query("fold == 'fold1'")
    assert again["p_left_hand"].to_numpy() == pytest.approx(stored["p_left_hand"].to_numpy(), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sites", "hertz", "band", "region"),
    [([2], 11, "alpha and mu, 8-13 Hz", "central"), ([0, 1], 2, "delta, 0-4 Hz", "frontal")],
)
def test_the_planted_band_and_region_are_found(tmp_path, sites, hertz, band, region, capsys):
    """Once a rhythm and once an eye movement carry the class, under an average reference."""
    rng = np.random.default_rng(0)
    y, x = np.arange(240) % 2, 10 * rng.standard_normal((240, 8, 100))
    wave = np.sin(2 * np.pi * (hertz * np.arange(100) / 100 + rng.random((240, 1, 1))))
    x[:, sites] += 25 * y[:, None, None] * wave
    x -= x.mean(1, keepdims=True)
    np.savez(tmp_path / "x.npz", X=x, y=y, sfreq=100, ch_names=CHANNELS, subject=np.arange(240) // 60)
    data = {"name": "files", "path": str(tmp_path / "x.npz"), "band": None, "sfreq": None, "window": None}
    run = eegdg.fit("methods/tangent-space", data=data, out=tmp_path / "run")
    assert set(figures(run.path, "--only", "removal,filters", "--only=transforms")) == {"removal"}
    said = capsys.readouterr().out
    assert "no spatial_filters()" in said and "no transform" in said
    lost = pd.read_csv(run.path / "figures/removal.csv").groupby(["kind", "removed"])["lost"].mean()
    assert run.metrics["accuracy"] > 0.95
    assert lost["band", band] > 0.35 and lost["band"].drop(band).max() < 0.05
    assert lost["region", region] > 0.35 and lost["region"].idxmax() == region


@pytest.mark.slow
def test_the_band_that_carries_a_persons_label_is_found(tmp_path):
    rng, subject = np.random.default_rng(0), np.arange(240) // 20
    y, x = (subject >= 8).astype(int), 10 * rng.standard_normal((240, 2, 100))
    x[:, 0] += 25 * y[:, None] * np.sin(2 * np.pi * (6 * np.arange(100) / 100 + rng.random((240, 1))))
    np.savez(tmp_path / "x.npz", X=x, y=y, sfreq=100, ch_names=["C3", "C4"], subject=subject)
    data = {"name": "files", "path": str(tmp_path / "x.npz"), "band": None, "sfreq": None, "window": None}
    run = eegdg.fit(
        "methods/tangent-space",
        data=data,
        preprocess={"align": False},
        protocol={"folds": 2},
        out=tmp_path / "run",
    )
    figures(run.path, "--only", "removal,features")
    table = pd.read_csv(run.path / "figures/removal.csv").query("kind == 'band'")
    lost = table.groupby("removed")["lost"].mean()
    assert table["balanced_accuracy"].mean() == 1
    assert lost["theta, 4-8 Hz"] > 0.35 and lost.drop("theta, 4-8 Hz").max() < 0.05


def test_a_removal_keeps_the_recordings_covariance_and_the_parts_add_up():
    rng = np.random.default_rng(0)
    x = (rng.standard_normal((9, 9)) @ rng.standard_normal((200, 9, 64))).astype(np.float32)
    each = removals([*CHANNELS, "X1"], 50)
    bands = [removal for removal in each if removal.kind == "band"]
    assert bands[-1].name == "beta, 13-25 Hz" and sum(b.part(x) for b in bands) == pytest.approx(x, abs=1e-4)
    regions = {(removal.kind, removal.name): removal.part(x) for removal in each[len(bands) :]}
    assert regions["region", "frontal"][:, :2] == pytest.approx(x[:, :2], abs=1e-4)
    assert abs(regions["region_own", "other channels"][:, :8]).max() < 1e-3
    before = np.cov(np.hstack(x))
    for removal in each:
        assert np.cov(np.hstack(removal(x, rng))) == pytest.approx(before, abs=0.05 * before.max())
    assert removals(["1", "2"], None) == []


def test_patterns_recover_the_mixing_of_sources_through_an_alignment():
    rng = np.random.default_rng(0)
    mixing, whitener = rng.standard_normal((2, 5, 5))
    recorded = mixing @ rng.standard_normal((100, 5, 400))
    found = patterns(np.linalg.inv(whitener @ mixing), whitener @ recorded, recorded)
    assert found == pytest.approx(mixing.T, abs=0.05)


def test_only_the_filter_that_the_model_reads_has_an_effect():
    rng = np.random.default_rng(0)
    mixing, loud = rng.standard_normal((3, 3)), rng.choice([1, 3], (200, 3, 1))
    x = (mixing @ (loud * rng.standard_normal((200, 3, 100)))).astype(np.float32)
    filters = np.linalg.inv(mixing)

    def predict(x):
        return torch.eye(2)[((torch.tensor(filters[1]).float() @ x).std(-1) > 2).long()]

    assert filter_effects(predict, filters, x) == pytest.approx([0, 0.5, 0], abs=0.08)


def test_electrodes_lie_where_they_belong():
    places = positions(["Cz", "EXG1", "C3", "T8", "Fpz", "Oz"])
    assert list(places) == [0, 2, 3, 4, 5]
    expected = [[0, 0], [-0.5, 0], [1, 0], [0, 1], [0, -1]]
    assert np.array(list(places.values())) == pytest.approx(np.array(expected), abs=0.15)


def test_spectra_are_class_means_in_decibels():
    x, y = np.random.default_rng(0).standard_normal((6, 2, 300)), np.array([0, 0, 2, 2, 2, 2])
    found = Spectra.of(x, y, 3, 100)
    assert found.power[0] == pytest.approx(10 * np.log10(welch(x[:2], 100, nperseg=100)[1].mean(0)))
    assert np.isnan(found.power[1]).all()


@pytest.mark.parametrize("average_reference", [False, True])
def test_mixed_covariances_are_recovered_on_the_geodesic(average_reference):
    torch.manual_seed(0)
    x = torch.randn(5, 5) @ (torch.randn(8, 5, 200) * torch.rand(8, 5, 1).add(0.5))
    x = x - x.mean(1, keepdim=True) * average_reference
    aligner, covmix = eegdg.create("preprocessors", "riemannian"), eegdg.create("transforms", "covmix")
    mean = aligner.estimate(x)
    extras = {"row": torch.arange(8), "reference": torch.zeros(8, dtype=torch.long)}
    view = eegdg.View(aligner.align(x, mean), extras=extras)
    sizes = {
        "shape": eegdg.Shape(size=(5, 200)),
        "n_features": 1,
        "members": 1,
        "subjects": (),
        "domains": (),
    }
    covmix.setup(eegdg.Context(**sizes, train=view, references=mean[None]))
    alpha = torch.linspace(0.1, 0.9, 8)
    d = mixing_distances(aligner, mean, view.x, covmix.mix(eegdg.Batch(view), alpha))
    assert d[0, 9:] / d[0, 1:9] == pytest.approx(alpha.numpy(), abs=0.01)
    assert d[1:9, 9:].diagonal() / d[0, 1:9] == pytest.approx(1 - alpha.numpy(), abs=0.01)
    if not average_reference:
        assert d[0, 1:9] == pytest.approx(
            distance_riemann(mean, covariance(x.double(), estimator="oas")), abs=1e-3
        )
    with pytest.raises(eegdg.NotApplicable, match="does not whiten"):
        mixing_distances(aligner, mean, view.x, view.x.flip(-1))


@pytest.mark.slow
def test_mistakes_are_named(trained, tmp_path, capsys):
    changed = shutil.copytree(trained, tmp_path / "changed")
    config = changed / "config.yaml"
    config.write_text(config.read_text().replace("trials: 16", "trials: 18"))
    for arguments, message in {
        (tmp_path,): "is not a run",
        (trained, "--only", "filter"): "Did you mean 'filters'",
        (trained, "--fold", "fold9"): "fold3-seed0",
        (trained, "--out", config): "Choose another --out",
        (changed,): "not what the run was trained on",
    }.items():
        assert main(["figures", *map(str, arguments)]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_the_band_that_carries_a_value_is_found_and_colours_the_features(tmp_path):
    rng = np.random.default_rng(0)
    depth, x = rng.uniform(-50, 50, 120), 10 * rng.standard_normal((120, 2, 200))
    x[:, 0] += (
        (depth[:, None] + 50) / 3 * np.sin(2 * np.pi * (6 * np.arange(200) / 100 + rng.random((120, 1))))
    )
    depth[5] = np.nan
    np.savez(
        tmp_path / "x.npz", X=x, depth=depth, sfreq=100, ch_names=["C3", "C4"], subject=np.arange(120) // 30
    )
    data = {"path": str(tmp_path / "x.npz"), "target": "depth", "band": None, "notch": None, "sliding": None}
    run = eegdg.fit(data=data, protocol={"folds": 2}, out=tmp_path / "run")
    drawn = figures(run.path, "--only", "removal,features")
    added = (
        pd.read_csv(run.path / "figures/removal.csv")
        .query("kind == 'band'")
        .groupby("removed")["lost"]
        .mean()
    )
    assert added["theta, 4-8 Hz"] > 10 and added.drop("theta, 4-8 Hz").max() < 3
    assert "Mean absolute error added" in svg_texts(drawn["removal"])
    assert {"After training, by depth", f"{np.nanmax(depth):.4g}"} <= set(svg_texts(drawn["features"]))


@pytest.mark.slow
def test_filters_and_transforms_of_a_network_that_predicts_a_value(tmp_path):
    data = {**SMALL["data"], "subjects": 4, "trials": 8, "channels": 4, "target": "effort"}
    method = {
        "model": {"name": "eegnet", "filters": 2},
        "trainer": {"max_epochs": 1},
        "transforms": {"mixup": {}},
    }
    run = eegdg.fit(method, data=data, protocol={"folds": 2}, out=tmp_path)
    drawn = figures(run.path, "--only", "filters,transforms")
    assert set(drawn) == {"filters", "patterns", "spectra-mixup"}
    assert "above the mean" in svg_texts(drawn["spectra-mixup"])
