import mne
import numpy as np
import pytest
import torch
from decoder.study import p
from decoder.tiny import X, decoder
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from eegdg import UserError
from eegdg.cli.main import main

NAMES = ["C3", "Cz", "C4", "Pz"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("options", "adapt"), [({}, None), ({}, "running_alignment"), ({"reference": 5}, None)]
)
def test_the_head_turns_the_features_into_the_predictions(options, adapt):
    trained = decoder(**options)
    features = trained.embed(X, adapt=adapt)
    found = trained.models[0][0].head(torch.from_numpy(features)).softmax(1).detach()
    np.testing.assert_allclose(found, p(trained.predict(X, adapt=adapt)), atol=1e-5)


def test_predict_writes_them_and_replaces_no_file(tmp_path, capsys):
    decoder().save(tmp_path / "decoder")
    np.savez(tmp_path / "ann.npz", X=X, y=["left", "right"] * 12, sfreq=100, ch_names=NAMES)
    command = ["predict", f"{tmp_path}/decoder", f"{tmp_path}/ann.npz", f"--embeddings={tmp_path}/z.npy"]
    assert main(command) == 0
    np.testing.assert_allclose(np.load(tmp_path / "z.npy"), decoder().embed(X), atol=1e-4)
    assert main(command) == 2 and "z.npy exists" in capsys.readouterr().err


def test_a_decoder_is_a_frozen_transformer():
    frozen, y = decoder(), np.arange(24) % 2
    epochs = mne.EpochsArray(X[:, ::-1] * 1e-6, mne.create_info(NAMES[::-1], 100, "eeg"), verbose="error")
    pipeline, features = make_pipeline(frozen, LogisticRegression()), frozen.embed(X)
    expected = LogisticRegression().fit(features, y).predict_proba(features)
    np.testing.assert_allclose(pipeline.fit(X, y).predict_proba(epochs), expected, atol=1e-3)
    assert len(cross_val_score(pipeline, X, y, cv=2, error_score="raise")) == 2
    with pytest.raises(UserError, match="needs a row for each"):
        decoder(reference=5).transform(X)
