"""Decoders that are put together by hand, with no training."""

import numpy as np
import torch

from eegdg import Decoder, Trials
from eegdg.config.registry import Spec
from eegdg.decoder.inference import signals
from eegdg.decoder.pipeline import Pipeline, shape_of
from eegdg.models.create import create_model

X = np.random.default_rng(0).normal(0, 10, (24, 4, 100)).astype(np.float32)


def trials(x=X, y=None, **ids):
    y = np.arange(len(x)) % 2 if y is None else y
    names = np.array(["left", "right"])
    return Trials.from_arrays(x, names[y], sfreq=100, channels=["C3", "Cz", "C4", "Pz"], classes=names, **ids)


def decoder(model="eegnet", y=None, data=None, **alignment):
    data, spec = data or trials(y=y), Spec("models", model, key="model")
    pipeline, align = (
        Pipeline(shape_of(data, np.arange(len(data)))),
        Spec("preprocessors", "euclidean", alignment, "preprocess.align"),
    )
    pipeline.fit([align], signals(data, np.arange(len(data))), data.table)
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        models = ((create_model(spec, pipeline.shapes[-1], 1).eval(), 1),)
    return Decoder(
        recipe={}, lookahead=False, simulated=True, pipeline=pipeline, specs=(spec,), models=models
    )
