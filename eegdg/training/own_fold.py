"""Make a decoder of a model in training, score test trials with it, and keep other folds' data away.

A run gives a module its own fold's data and no other. In a Trainer of the user's own, loaders and
checkpoints may come from anywhere, so each is checked against the fold that `eegdg.build` made.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from eegdg.core.errors import UserError, listed
from eegdg.core.model import Model
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import Trials
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.inference import scored_table
from eegdg.decoder.provenance import UNKNOWN, incomparable, joined, same_signal, sources_of
from eegdg.models.create import create_model
from eegdg.runtime.seeds import isolated
from eegdg.runtime.state import restore, snapshot

#: Turns a table of test predictions into metrics by name.
Summarise = Callable[[pd.DataFrame], Mapping[str, float | None]]


@dataclass(frozen=True, kw_only=True, eq=False)
class OwnFold:
    """The fold of a module that `eegdg.build` returns.

    name: names the fold and its training trials in checkpoints.
    identity: names the fold, its data and its preprocessing in loaders.
    """

    name: str
    identity: str
    summarise: Summarise


class FoldDecoder:
    """The decoder around a model that is in training, with its record of the data that trained it.

    `own` is None in a run, where nothing is checked and no test trials are served.
    """

    def __init__(self, decoder: Decoder, own: OwnFold | None = None) -> None:
        self._decoder, self.own = decoder, own

    def with_weights_of(self, model: Model, dtype: torch.dtype | str) -> Decoder:
        """Return the decoder with a fresh copy of `model`: on the CPU, with no hooks, in its usual types.

        `dtype` is the type to which the Trainer has cast `model`.
        """
        decoder, n_domains = self._decoder, self._decoder.models[0][1]
        with isolated(torch.get_num_threads()):
            fresh = create_model(decoder.specs[0], decoder.pipeline.shapes[-1], n_domains)
        state = {name: value.cpu() for name, value in snapshot(model).items()}
        if dtype != torch.float32:
            types = {name: value.dtype for name, value in fresh.state_dict().items()}
            state = {name: value.to(types.get(name, value.dtype)) for name, value in state.items()}
        restore(fresh, state)
        return replace(decoder, models=((fresh.eval(), n_domains),))

    def predict(
        self, model: Model, dtype: torch.dtype | str, device: torch.device, trials: Trials
    ) -> pd.DataFrame:
        """Score trials as a saved decoder does: in full precision, and with gradients for its adapters."""
        usual = torch.get_default_dtype()
        torch.set_default_dtype(torch.float32)
        try:
            with torch.inference_mode(False), torch.no_grad(), torch.autocast(device.type, enabled=False):
                decoder = self.with_weights_of(model, dtype).to(device)
                return scored_table(decoder, trials, np.arange(len(trials)))
        finally:
            torch.set_default_dtype(usual)

    def serves(self, loader: Any) -> bool:
        """Return whether a loader is known to serve this fold."""
        return self.own is None or getattr(loader, "fold", None) == self.own.identity

    def refuse_other_fold(self, loader: Any, use: str) -> None:
        """Refuse a loader of another fold. `use` is "trained" or "validated"."""
        fold = getattr(loader, "fold", None)
        if self.own and fold and not self.serves(loader):
            raise UserError(
                f"This module is of {self.own.identity}, and would be {use} on the data of {fold}, which may "
                "hold its test trials. Use the module and the DataModule of one call of `eegdg.build`."
            )

    def refuse_seen(self, trials: Trials) -> None:
        """Refuse to score another fold's or dataset's trials if they trained this module or its `init`."""
        assert self.own is not None
        known = self._decoder.trained_on
        tested = sources_of(trials, np.arange(len(trials)), known)
        subjects = same_signal(known, tested)
        if subjects:
            raise UserError(
                f"This module of {self.own.identity} has been trained or validated on signal of the test "
                f"subject {listed(subjects)}, so the score would be too high. Use the DataModule that "
                "`eegdg.build` returned with it."
            )
        if UNKNOWN in known or incomparable(known, tested):
            warn(Notice("init_unchecked", "It cannot be checked whether this module has seen these trials."))

    def check_checkpoint(self, fold: str | None) -> None:
        """Refuse a checkpoint that names another fold, and warn of one that names none."""
        if self.own is None or fold == self.own.name:
            return
        if fold:
            raise UserError(
                f"The checkpoint is of {fold}, and this module is of {self.own.name}. Its weights may have "
                "been trained on the test trials. Give each fold a checkpoint folder of its own. To start "
                "from other weights, save them with `to_decoder` and pass that as `init`."
            )
        text = "The checkpoint names no fold, so its weights may have been trained on the test trials."
        warn(Notice("other_fold", text, "Start from the run's decoder with `init`, which is checked."))
        self.record_unknown_data()

    def record_unknown_data(self) -> None:
        """Note in the decoder that data of which there is no record has trained it."""
        self._decoder = replace(self._decoder, trained_on=joined(self._decoder.trained_on, [UNKNOWN]))
