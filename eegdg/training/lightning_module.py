"""The one LightningModule."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import torch
from lightning import Callback, LightningModule
from lightning.pytorch.plugins import Precision
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, nn
from torch.optim import Optimizer

from eegdg.core.batch import Batch, Outputs, View
from eegdg.core.errors import UserError, listed
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.core.notices import Notice, warn
from eegdg.core.objective import TapTransform, Transform, Update
from eegdg.core.trials import Trials
from eegdg.decoder.best_epoch import hits_and_losses
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.inference import prediction_table, probabilities
from eegdg.decoder.placement import on_device
from eegdg.decoder.provenance import UNKNOWN, incomparable, joined, same_signal, sources_of
from eegdg.decoder.trained import TrainedDecoder
from eegdg.method.init.layers import Rates
from eegdg.method.method import Stage, refuse_on_mps
from eegdg.method.settings.metrics import EpochMetrics
from eegdg.method.settings.optimizers import make_optimizer
from eegdg.method.settings.schedulers import Schedule, TorchScheduler
from eegdg.models.create import create_model
from eegdg.runtime.seeds import derive, isolated, reseed
from eegdg.runtime.state import restore, snapshot
from eegdg.training.batches import Sealed
from eegdg.training.distributed import Shard
from eegdg.training.keep_weights import KeepLast, make_keeper
from eegdg.training.weighted_loss import WeightedLoss

#: One epoch's line of the curves.
Row = dict[str, float]


class TrainingModule(LightningModule):
    """A method's model, loss terms and transforms as a `lightning.LightningModule`. `eegdg.build` makes it.

    It follows the config's `optimizer`, `scheduler`, `selection`, `metrics` and gradient clipping in any
    Trainer, and seeds the global generators anew in each step. Once an epoch it logs `loss/<term>`,
    `train/loss`, `train/accuracy`, `validation/loss` and `validation/accuracy`. `Trainer.test` logs
    `test/<metric>`, and `Trainer.predict` returns a table like `predictions.csv` for each test subject.

    Attributes
    ----------
    lr : float
        The learning rate before its schedule. Lightning's learning-rate finder sets it.
    history : list of dict
        What was logged in each epoch. It stays empty under `ddp_spawn`, which returns only the weights.

    Examples
    --------
    >>> import lightning, eegdg
    >>> module, data = eegdg.build(data={"subjects": 3, "trials": 8, "channels": 4})
    >>> trainer = lightning.Trainer(max_epochs=2, enable_progress_bar=False, enable_model_summary=False)
    >>> trainer.fit(module, datamodule=data)
    >>> [row["epoch"] for row in module.history]
    [0, 1]
    >>> module.to_decoder().info["sfreq"] == 100
    True
    """

    def __init__(
        self,
        stage: Stage,
        objective: WeightedLoss,
        transforms: Sequence[Transform | TapTransform],
        update: Update | None,
        seed: int,
        needs: Mapping[str, Needs],
    ) -> None:
        super().__init__()
        self.stage, self.objective, self.update, self.seed = stage, objective, update, seed
        self.transforms = nn.ModuleList(transforms)
        self.lr: float = stage.optimizer.lr
        self.history: list[Row] = []
        #: Steps taken over all steps, from 0 to 1.
        self.position = 0.0
        #: The needs of the model and of each plugin that did not step aside, by config key.
        self.needs = needs
        #: The decoder around the model that is in training, and what turns test predictions into metrics.
        self.decoder: TrainedDecoder
        self.summarise: Callable[[pd.DataFrame], Mapping[str, float | None]]
        #: Names the fold and its training trials in checkpoints, where a user may load another fold's.
        self.fold: str | None = None
        #: What the loaders of its own fold carry as `fold`, in a Trainer of the user's own.
        self.served: str | None = None
        #: Of the model's layers that `init` freezes or slows.
        self.rates = Rates()
        #: False where only callbacks read the logged values, which then skip `self.log` and its cost.
        self.logs = True
        objective.seed, objective.reset_optimizer = seed, self._reset_optimizer
        self._on_batch = sorted((t for t in transforms if isinstance(t, Transform)), key=lambda t: t.order)
        self._metrics = {
            part: EpochMetrics(stage.metrics, objective.class_counts) for part in ("train", "validation")
        }
        self._keeper = KeepLast()
        self._hooks: list[Any] = []
        self._outputs: list[Any] = []
        self._validated: Row = {}
        # The length of training, in epochs, and of an epoch, in batches; and the batches of one step.
        self._epochs: float = stage.trainer["max_epochs"]
        self._batches = self._accumulated = 1
        self._max_epochs = self._max_steps = -1

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this around every hook, and nn.Module's checks would take a twentieth of a step.
        if name == "_current_fx_name":
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    @property
    def model(self) -> Model:
        """The `Model` that is trained."""
        return self.objective.model

    def forward(self, x: Tensor) -> Outputs:
        """Run the model.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time) or (trial, feature)
            Trials that are already preprocessed, as the training and validation loaders give them.

        Returns
        -------
        Outputs
        """
        return self.model(x)

    def to_decoder(self) -> Decoder:
        """The present weights with the fold's fitted preprocessing and the method's adapters.

        Returns
        -------
        Decoder
            On the CPU. Further training does not change it.
        """
        return Decoder(self._trained_decoder())

    @classmethod
    def load_from_checkpoint(cls, *args: Any, **kwargs: Any) -> NoReturn:
        raise UserError(
            "A checkpoint lacks the fold's data and preprocessing. Call `eegdg.build` again, and give the "
            "Trainer's `fit`, `validate`, `test` or `predict` the file as `ckpt_path`."
        )

    def configure_optimizers(self) -> Any:
        """The config's optimiser and scheduler."""
        factors = {self.model.get_parameter(name): factor for name, factor in self.rates.factors.items()}
        optimizer, trainer = (
            make_optimizer(self.stage.optimizer, self.parameters(), self.lr, factors),
            self.trainer,
        )
        if not isinstance(settings := self.stage.scheduler, TorchScheduler):
            scheduler = {"scheduler": Schedule(optimizer, self._rate), "interval": "step"}
            return {"optimizer": optimizer, "lr_scheduler": scheduler}
        trainer.fit_loop.setup_data()
        self._measure_training()
        trainer.fit_loop._combined_loader = None  # set up again later, with a resumed loader's state
        steps = math.ceil(self._epochs * math.ceil(self._batches / self._accumulated))
        data = trainer.datamodule  # type: ignore[attr-defined]
        validates = trainer.enable_validation and (data is None or len(data.val_dataloader()) > 0)
        scheduler = settings.configure(optimizer, math.ceil(self._epochs), steps, validates)
        if "monitor" in scheduler and validates and settings.interval == "epoch":
            scheduler["frequency"] = trainer.check_val_every_n_epoch or 1
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    def configure_callbacks(self) -> list[Callback]:
        """The callback that carries out the config's `selection`, and stops on a non-finite loss."""
        trainer = self.trainer
        if trainer.state.fn != "fit" or self._keeper in trainer.callbacks:  # type: ignore[attr-defined]
            return []
        self._keeper = make_keeper(self.stage.selection, self.stage.metrics, self.model, trainer)
        return [self._keeper]

    def configure_gradient_clipping(
        self, optimizer: Optimizer, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        """Clip as the Trainer says, or else as the config does.

        Parameters
        ----------
        optimizer : torch.optim.Optimizer
        gradient_clip_val : float, optional
            The Trainer's. 0 turns clipping off.
        gradient_clip_algorithm : str, optional
            The Trainer's.
        """
        if gradient_clip_val is None:
            gradient_clip_val = self.stage.trainer.get("gradient_clip_val")
            gradient_clip_algorithm = gradient_clip_algorithm or self.stage.trainer.get(
                "gradient_clip_algorithm"
            )
        # Weight averaging ends with a pass that has no gradients, on which torch's clipping fails.
        gradients = [weight.grad for weight in _weights(optimizer) if weight.grad is not None]
        if not (gradient_clip_val and gradients):
            return
        if gradient_clip_algorithm == "value" and type(self.trainer.precision_plugin) is Precision:
            # The same as below, whose checks take longer than clipping a small network does.
            torch._foreach_clamp_min_(gradients, -gradient_clip_val)
            torch._foreach_clamp_max_(gradients, gradient_clip_val)
        else:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)

    def optimizer_zero_grad(self, epoch: int, batch_idx: int, optimizer: Optimizer) -> None:
        if type(optimizer).zero_grad is not Optimizer.zero_grad:
            optimizer.zero_grad()
            return
        for weight in _weights(optimizer):  # torch's own, without its profiler and compiler hooks
            weight.grad = None

    def setup(self, stage: str) -> None:
        trainer = self.trainer
        # Lightning says this whenever a module with that hook meets a DataModule, as this one is meant to.
        warnings.filterwarnings("ignore", "You have overridden `transfer_batch_to_device` in `LightningM")
        if trainer.strategy.root_device.type == "mps":
            refuse_on_mps(self.needs)
        self.objective.shard = Shard(trainer.global_rank, trainer.world_size)
        if stage == "fit":
            # Before the sanity check, which a refusal would leave in evaluation mode.
            self._is_own(getattr(getattr(trainer, "datamodule", None), "_fold_loaders", None), "trained")
            # Read now, since the learning-rate finder and weight averaging change them later.
            self._max_epochs, self._max_steps = trainer.max_epochs or -1, trainer.max_steps
            if isinstance(trainer.strategy, DDPStrategy):
                # A term may leave weights unused in a step, and buffers need to agree only between epochs.
                trainer.strategy._ddp_kwargs.setdefault("find_unused_parameters", True)
                trainer.strategy._ddp_kwargs.setdefault("broadcast_buffers", False)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        batch = batch.batch if isinstance(batch, Sealed) else batch
        if not isinstance(batch, Batch | View):
            return batch
        x = batch.x if isinstance(batch, View) else batch.main.x
        batch = batch if x.device == device else batch.to(device)
        if x.dtype == self.dtype:
            return batch
        if isinstance(batch, View):
            return batch.replace(x=batch.x.to(self.dtype))
        return Batch(**{name: view.replace(x=view.x.to(self.dtype)) for name, view in batch.items()})

    def on_train_start(self) -> None:
        if not self._is_own(self.trainer.train_dataloader, "trained"):
            self.decoder = replace(self.decoder, trained_on=joined(self.decoder.trained_on, [UNKNOWN]))
        self._measure_training()
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, Schedule):
                config.scheduler.seek(self.global_step)
        del self.history[self.current_epoch :]
        self.objective.forget_epoch()
        for teacher in self.objective.teachers.values():
            teacher.to(self.device)
            if self.dtype != torch.float32:
                teacher.to(self.dtype)
        self.rates.hold_statistics(self.model)
        self._remove_hooks()
        taps = self.model.taps
        for transform in self.transforms:
            if isinstance(transform, TapTransform):
                self._hooks.append(
                    taps[transform.tap or list(taps)[-1]].register_forward_hook(_at(transform))
                )

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        objective, epoch = self.objective, self.current_epoch
        index = epoch * self._batches + batch_index
        # Past nn.Module.__setattr__, whose checks would cost more than the rest of this method.
        vars(objective).update(index=index, progress=min(epoch / self._epochs, 1.0))
        vars(self)["position"] = self._position(index)
        reseed(derive(self.seed, index), self.device)
        for transform in self._on_batch:
            batch = transform(batch)
        return objective(batch) if self.update is None else self.update(batch, objective)

    # Lightning inspects this method's arguments in every step, which a ready signature makes quick.
    training_step.__signature__ = inspect.signature(training_step)  # type: ignore[attr-defined]

    def on_train_epoch_end(self) -> None:
        objective = self.objective
        objective.shard.agree(self.model.buffers())
        row = objective.epoch_means()
        if objective.predictions:  # every rank has those of whole batches
            logits, y = _joined(objective.predictions)
            if (labelled := (y >= 0).all(1)).any():
                row |= self._measure("train", logits[labelled], y[labelled])
        objective.forget_epoch()
        self._publish(row)
        self.history.append({"epoch": self.current_epoch, **row, **self._validated})
        self._validated.clear()
        if self.stage.epochs is not None and self.current_epoch + 1 >= self.stage.epochs:
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        self._remove_hooks()

    def on_validation_start(self) -> None:
        self._is_own(self.trainer.val_dataloaders, "validated")
        self.objective.shard.agree(self.model.buffers())
        self._outputs.clear()

    def validation_step(self, view: View | None, batch_index: int) -> None:
        if view is not None and view.y is not None:
            self._outputs.append((self.model(view.x).logits, view.y))

    def on_validation_epoch_end(self) -> None:
        # All ranks measure the same outputs, so they agree to the bit on the best epoch and when to stop.
        logits, y = _joined(self.objective.shard.gather([_joined(self._outputs)] if self._outputs else []))
        self._outputs.clear()
        loss = hits_and_losses(logits, y, self.objective.class_counts).mean(0)[1]
        row = self._measure("validation", logits, y) | {"validation/loss": float(loss)}
        self._publish(row)
        if self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            self._validated.update(row)

    def on_test_start(self) -> None:
        self._outputs.clear()

    def test_step(self, trials: Trials | None, batch_index: int) -> None:
        if trials is not None:
            self._outputs.append(self.predict_step(trials, batch_index))

    def on_test_epoch_end(self) -> None:
        scores = self.summarise(pd.concat(self.objective.shard.gather(self._outputs), ignore_index=True))
        self._outputs.clear()
        self._publish({f"test/{name}": value for name, value in scores.items() if value is not None})

    def predict_step(self, trials: Trials | None, batch_index: int) -> pd.DataFrame:
        if trials is None:
            return pd.DataFrame()
        self._refuse_seen(trials)
        # As a saved decoder does it: in full precision, and with gradients for the adapters that take some.
        usual = torch.get_default_dtype()
        torch.set_default_dtype(torch.float32)
        try:
            with (
                torch.inference_mode(False),
                torch.no_grad(),
                torch.autocast(self.device.type, enabled=False),
            ):
                decoder = on_device(self._trained_decoder(), self.device, warn)
                p = probabilities(decoder, trials, np.arange(len(trials)))
        finally:
            torch.set_default_dtype(usual)
        return prediction_table(trials.table, p, trials.targets)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {"history": self.history, "lr": self.lr, "fold": self.fold}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        fold = checkpoint.get("fold")
        if self.fold and fold and fold != self.fold:
            raise UserError(
                f"The checkpoint is of {fold}, and this module is of {self.fold}. Its weights may have been "
                "trained on the test trials. Give each fold a checkpoint folder of its own. To start from "
                "other weights, save them with `to_decoder` and pass that as `init`."
            )
        if self.fold and not fold:
            text = "The checkpoint names no fold, so its weights may have been trained on the test trials."
            warn(Notice("other_fold", text, "Start from the run's decoder with `init`, which is checked."))
            self.decoder = replace(self.decoder, trained_on=joined(self.decoder.trained_on, [UNKNOWN]))
        self.history, self.lr = checkpoint["history"], checkpoint.get("lr", self.lr)

    def _is_own(self, loader: Any, use: str) -> bool:
        """Return whether a loader serves this module's fold, and refuse one that serves another."""
        fold = getattr(loader, "fold", None)
        if self.served and fold and fold != self.served:
            raise UserError(
                f"This module is of {self.served}, and would be {use} on the data of {fold}, which may "
                "hold its test trials. Use the module and the DataModule of one call of `eegdg.build`."
            )
        return not self.served or fold == self.served

    def _refuse_seen(self, trials: Trials) -> None:
        """Refuse to score another fold's or dataset's trials that trained this module or its `init`."""
        trainer = self._trainer
        loader = trainer and (trainer.test_dataloaders if trainer.testing else trainer.predict_dataloaders)
        if not self.served or not loader or getattr(loader, "fold", None) == self.served:
            return
        known, rows = self.decoder.trained_on, np.arange(len(trials))
        new = sources_of(trials, rows, known)
        if found := same_signal(known, new):
            raise UserError(
                f"This module of {self.served} has been trained or validated on signal of the test subject "
                f"{listed(found)}, so the score would be too high. Use the DataModule that `eegdg.build` "
                "returned with it."
            )
        if UNKNOWN in known or incomparable(known, new):
            warn(Notice("init_unchecked", "It cannot be checked whether this module has seen these trials."))

    def _trained_decoder(self) -> TrainedDecoder:
        """With a model that is built afresh, and so has no hooks and the number types that it is saved in."""
        decoder, n_domains = self.decoder, self.decoder.models[0][1]
        with isolated(torch.get_num_threads()):
            model = create_model(self.stage.model, decoder.pipeline.shapes[-1], n_domains)
        types = {name: value.dtype for name, value in model.state_dict().items()}
        state = {name: value.cpu() for name, value in snapshot(self.model).items()}
        if self.dtype != torch.float32:
            state = {name: value.to(types.get(name, value.dtype)) for name, value in state.items()}
        restore(model, state)
        return replace(decoder, models=((model.eval(), n_domains),))

    def _measure_training(self) -> None:
        """Schedules span `max_epochs`; without it `max_steps`; and without either the config's epochs."""
        self._batches = int(self.trainer.num_training_batches)
        self._accumulated = self.trainer.accumulate_grad_batches
        by_steps = self._max_steps / math.ceil(self._batches / self._accumulated)
        self._epochs = next(
            n for n in (self._max_epochs, by_steps, self.stage.trainer["max_epochs"]) if n > 0
        )

    def _position(self, index: int) -> float:
        return min(index / (self._epochs * self._batches), 1.0)

    def _rate(self, step: int) -> float:
        """The learning rate of an optimiser step is that of its last batch."""
        assert not isinstance(self.stage.scheduler, TorchScheduler)
        epoch, within = divmod(step, math.ceil(self._batches / self._accumulated))
        index = epoch * self._batches + min((within + 1) * self._accumulated, self._batches) - 1
        return self.lr * self.stage.scheduler(self._position(index))

    def _measure(self, part: str, logits: Tensor, y: Tensor) -> Row:
        return {f"{part}/{name}": value for name, value in self._metrics[part](logits, y).items()}

    def _publish(self, row: Row) -> None:
        if not self.logs:
            self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in row.items()})
            return
        for name, value in row.items():
            # The ranks hold equal values, of which the maximum, unlike the mean, is exact.
            shown = name in ("train/loss", "validation/accuracy")
            self.log(name, value, prog_bar=shown, batch_size=1, sync_dist=True, reduce_fx="max")

    def _reset_optimizer(self) -> None:
        self.trainer.optimizers[0].state.clear()

    def _remove_hooks(self) -> None:
        while self._hooks:
            self._hooks.pop().remove()


def _weights(optimizer: Optimizer) -> list[Tensor]:
    return [weight for group in optimizer.param_groups for weight in group["params"]]


def _joined(outputs: Sequence[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Float32 logits (trial, class) and classes (trial, target), on the CPU."""
    logits, y = (torch.cat(parts).cpu() for parts in zip(*outputs, strict=True))
    return logits.float(), y.reshape(len(y), -1)


def _at(transform: TapTransform) -> Callable[..., Tensor | None]:
    return lambda tap, inputs, hidden: transform(hidden) if tap.training else None
