"""The one LightningModule."""

import inspect
import warnings
from itertools import islice
from typing import Any, NoReturn

import pandas as pd
import torch
from lightning import Callback, LightningModule
from lightning.pytorch.plugins import Precision
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, nn
from torch.optim import Optimizer

from eegdg.core.batch import Batch, Outputs, View
from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.trials import Trials
from eegdg.decoder.decoder import Decoder
from eegdg.method.hooks import EPOCH_END, EPOCH_START, epoch_hooks
from eegdg.method.init.layers import Rates
from eegdg.method.method import Stage, refuse_on_mps
from eegdg.method.settings.groups import groups_of_weights
from eegdg.method.settings.optimizers import make_optimizer
from eegdg.method.settings.schedulers import Schedule, TorchScheduler
from eegdg.runtime.seeds import derive, reseed
from eegdg.training.batches import TrainLoader, moved
from eegdg.training.distributed import Shard
from eegdg.training.epoch_metrics import EpochMetrics, joined
from eegdg.training.keep_weights import KeepAverage, KeepBest, KeepLast, make_keeper
from eegdg.training.norms import refresh_norms
from eegdg.training.own_fold import FoldDecoder
from eegdg.training.stage_plugins import StagePlugins
from eegdg.training.timeline import scheduler_config

#: One epoch's line of the curves.
Row = dict[str, float]
#: For a value, the norms are refreshed on so many training batches before each validation.
_BATCHES_FOR_NORMS = 8
_IN_PROGRESS_BAR = ("train/loss", "validation/accuracy", "validation/mae")


class TrainingModule(LightningModule):
    """A method's model, loss terms and transforms as a `lightning.LightningModule`. `eegdg.build` makes it.

    It follows the config's `optimizer`, `scheduler`, `selection`, `metrics` and gradient clipping in any
    Trainer, and seeds the global generators anew in each step. Once an epoch it logs `loss/<term>`,
    `train/loss`, `train/accuracy`, `validation/loss` and `validation/accuracy`; for a value, `mae` and `r2`
    take the place of `accuracy`. `Trainer.test` logs `test/<metric>`, and `Trainer.predict` returns a table
    like `predictions.csv` for each test subject.

    The module takes only its own fold's data and checkpoints. To resume with `ckpt_path`, call `eegdg.build`
    again first. `selection` acts when a fit ends, unless a callback such as `StochasticWeightAveraging`
    supplies the weights. Under DDP, every rank logs the metrics of all trials, and `Trainer.predict` gives
    each rank its own subjects. Save the decoder where `trainer.is_global_zero`.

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

    def __init__(self, stage: Stage, plugins: StagePlugins, rates: Rates, decoder: FoldDecoder) -> None:
        super().__init__()
        self.stage, self.seed = stage, plugins.objective.seed
        # A checkpoint names the weights by these three attributes, and numbers them in this order.
        self.objective, self.update = plugins.objective, plugins.update
        self.transforms = nn.ModuleList(plugins.transforms.values())
        self.lr: float = stage.optimizer.lr
        self._first_rate = self.lr  # the learning rate with which the present epoch began
        self.history: list[Row] = []
        self.timeline = self.objective.timeline
        self.timeline.epochs = stage.trainer["max_epochs"]
        self.objective.reset_optimizer = self._reset_optimizer
        self._plugins, self._rates, self._decoder = plugins, rates, decoder
        self._metrics = EpochMetrics(stage, self.objective.targets)
        self._keeper = KeepLast()
        self._tap_hooks: list[Any] = []
        # What the present pass over the validation or test trials has given, and this epoch's validation.
        self._outputs: list[Any] = []
        self._validated: Row = {}
        self._scores_own_fold = True
        if stage.start and not any(weight.requires_grad for weight in self.parameters()):
            raise UserError(f"{stage.start.key}.freeze leaves nothing to train. List only some layers.")
        self.train()

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning notes each hook's name on the module, and nn.Module's checks for weights among the new
        # values would take a twentieth of a step.
        if (value is None or type(value) is str) and name in self.__dict__:
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    @property
    def model(self) -> Model:
        """The `Model` that is trained."""
        return self.objective.model

    @property
    def kept_epochs(self) -> int:
        """The number of epochs for which the weights that a fit ends with were trained."""
        if isinstance(self._keeper, KeepBest) and self._keeper.epoch is not None:
            return self._keeper.epoch + 1
        return len(self.history)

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
        return self._decoder.with_weights_of(self.model, self.dtype)

    def refresh_norms(self, batches: int | None = None) -> None:
        """Estimate the statistics of the batch norms afresh, on training trials and with dropout off.

        A fit does this itself after it averages weights, and for a value, which dropout would otherwise bias.

        Parameters
        ----------
        batches : int, optional
            The most batches to use. By default, one pass over the training trials.
        """
        loader: Any = self.trainer.train_dataloader
        if isinstance(loader, TrainLoader):
            loader = loader.plain()
        views = (moved(batch, self.device, self.dtype).main for batch in islice(loader, batches))
        refresh_norms(self.model, views, self._rates.frozen_norms(self.model))

    @classmethod
    def load_from_checkpoint(cls, *args: Any, **kwargs: Any) -> NoReturn:
        raise UserError(
            "A checkpoint lacks the fold's data and preprocessing. Call `eegdg.build` again, and give the "
            "Trainer's `fit`, `validate`, `test` or `predict` the file as `ckpt_path`."
        )

    def configure_optimizers(self) -> Any:
        """The config's optimiser and scheduler."""
        factors = {self.model.get_parameter(name): factor for name, factor in self._rates.factors.items()}
        parts = {"model": self.model, **self._plugins.by_key}
        own = groups_of_weights(self.stage.groups, parts, self.stage.name)
        optimizer = make_optimizer(self.stage.optimizer, self.parameters(), self.lr, factors, own)
        if isinstance(self.stage.scheduler, TorchScheduler):
            if self._rates.decays:  # a scheduler that sets the rates itself keeps only the groups' shares
                for group in optimizer.param_groups:
                    group["share"] = group.get("factor", 1)
            scheduler = scheduler_config(self.stage.scheduler, optimizer, self.trainer, self.timeline)
        else:
            scheduler = {"scheduler": Schedule(optimizer, self._rate), "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    def configure_callbacks(self) -> list[Callback]:
        """The callback that carries out the config's `selection`, and stops on a non-finite loss."""
        trainer = self.trainer
        if trainer.state.fn != "fit" or self._keeper in trainer.callbacks:  # type: ignore[attr-defined]
            return []
        self._keeper = make_keeper(self.stage, self.model, trainer)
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
            configured = self.stage.trainer
            gradient_clip_val = configured.get("gradient_clip_val")
            gradient_clip_algorithm = gradient_clip_algorithm or configured.get("gradient_clip_algorithm")
        if not gradient_clip_val:
            return
        gradients = [weight.grad for weight in _weights(optimizer) if weight.grad is not None]
        if not gradients:  # weight averaging ends with a pass that has none, on which torch's clipping fails
            return
        is_plain = gradients[0].is_cpu and type(self.trainer.precision_plugin) is Precision
        if gradient_clip_algorithm == "value" and is_plain:
            for gradient in gradients:  # as below, without checks that take longer than the clipping
                gradient.clamp_(-gradient_clip_val, gradient_clip_val)
        else:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)

    def optimizer_zero_grad(self, epoch: int, batch_idx: int, optimizer: Optimizer) -> None:
        if type(optimizer).zero_grad is not Optimizer.zero_grad:
            optimizer.zero_grad()
            return
        for weight in _weights(optimizer):  # as torch does, without its profiler and compiler hooks
            weight.grad = None

    def setup(self, stage: str) -> None:
        trainer = self.trainer
        # Lightning says this whenever a module with that hook meets a DataModule, as this one is meant to.
        warnings.filterwarnings("ignore", "You have overridden `transfer_batch_to_device` in `LightningM")
        if trainer.strategy.root_device.type == "mps":
            refuse_on_mps(self._plugins.needs)
        self.objective.shard = Shard(trainer.global_rank, trainer.world_size)
        if stage != "fit":
            return
        # Refuse before the sanity check, which a refusal would leave in evaluation mode.
        loaders = getattr(trainer.datamodule, "_fold_loaders", None)  # type: ignore[attr-defined]
        self._decoder.refuse_other_fold(loaders, "trained")
        self.timeline.begin(trainer, self.stage.trainer["max_epochs"])
        if isinstance(trainer.strategy, DDPStrategy):
            # A term may leave weights unused in a step, and buffers need to agree only between epochs.
            # Lightning has no public way to add to the options of a strategy that a user has made.
            trainer.strategy._ddp_kwargs.setdefault("find_unused_parameters", True)
            trainer.strategy._ddp_kwargs.setdefault("broadcast_buffers", False)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return moved(batch, device, self.dtype)

    def on_train_start(self) -> None:
        loader = self.trainer.train_dataloader
        self._decoder.refuse_other_fold(loader, "trained")
        if not self._decoder.serves(loader):
            self._decoder.record_unknown_data()
        self.timeline.measure(self.trainer)
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, Schedule):
                config.scheduler.seek(self.global_step)
        del self.history[self.current_epoch :]
        self.objective.forget_epoch()
        for teacher in self.objective.teachers.values():
            teacher.to(self.device)
            if self.dtype != torch.float32:
                teacher.to(self.dtype)
        for norm in self._rates.frozen_norms(self.model):
            norm.eval()
        self._unhook_taps()
        self._tap_hooks = self._plugins.hook_taps()

    def on_train_epoch_start(self) -> None:
        self._first_rate = float(self.trainer.optimizers[0].param_groups[0]["lr"])
        self._call_plugins(EPOCH_START)

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        self.timeline.move_to(self.current_epoch, batch_index)
        reseed(derive(self.seed, self.timeline.index), self.device)
        batch = self._plugins.transformed(batch)
        if self.update is None:
            return self.objective(batch)
        return self.update(batch, self.objective)

    def on_train_epoch_end(self) -> None:
        objective = self.objective
        objective.shard.agree(self.model.buffers())
        self._call_plugins(EPOCH_END)
        # Every rank has the predictions of whole batches.
        row = objective.epoch_means() | _under("train", self._metrics(objective.predictions))
        row["optimizer/lr"] = self._first_rate
        objective.forget_epoch()
        self._publish(row)
        self.history.append({"epoch": self.current_epoch, **row, **self._validated})
        self._validated.clear()
        if self.stage.epochs is not None and self.current_epoch + 1 >= self.stage.epochs:
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        self._unhook_taps()
        if not self._plugins.has_classes and not isinstance(self._keeper, KeepAverage):
            self.refresh_norms()

    def on_validation_start(self) -> None:
        self._decoder.refuse_other_fold(self.trainer.val_dataloaders, "validated")
        if not self._plugins.has_classes and self._is_training():
            self.refresh_norms(_BATCHES_FOR_NORMS)
        self.objective.shard.agree(self.model.buffers())
        self._outputs.clear()

    def validation_step(self, view: View | None, batch_index: int) -> None:
        if view is not None and view.y is not None:
            self._outputs.append((self.model(view.x).logits, view.y))

    # Lightning inspects these methods' arguments in every step, which a ready signature makes quick.
    training_step.__signature__ = inspect.signature(training_step)  # type: ignore[attr-defined]
    validation_step.__signature__ = inspect.signature(validation_step)  # type: ignore[attr-defined]

    def on_validation_epoch_end(self) -> None:
        # All ranks measure the same outputs, so they agree to the bit on the best epoch and when to stop.
        outputs = self.objective.shard.gather([joined(self._outputs)] if self._outputs else [])
        self._outputs.clear()
        row = _under("validation", {**self._metrics(outputs), "loss": self._metrics.loss(outputs)})
        self._publish(row)
        if self._is_training():
            self._validated.update(row)

    def on_test_start(self) -> None:
        self._scores_own_fold = self._decoder.serves(self.trainer.test_dataloaders)
        self._outputs.clear()

    def test_step(self, trials: Trials | None, batch_index: int) -> None:
        if trials is not None:
            self._outputs.append(self.predict_step(trials, batch_index))

    def on_test_epoch_end(self) -> None:
        assert self._decoder.own is not None
        predictions = pd.concat(self.objective.shard.gather(self._outputs), ignore_index=True)
        self._outputs.clear()
        scores = self._decoder.own.summarise(predictions)
        self._publish({f"test/{name}": value for name, value in scores.items() if value is not None})

    def on_predict_start(self) -> None:
        self._scores_own_fold = self._decoder.serves(self.trainer.predict_dataloaders)

    def predict_step(self, trials: Trials | None, batch_index: int) -> pd.DataFrame:
        if trials is None:
            return pd.DataFrame()
        if not self._scores_own_fold:
            self._decoder.refuse_seen(trials)
        return self._decoder.predict(self.model, self.dtype, self.device, trials)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        own = self._decoder.own
        checkpoint |= {"history": self.history, "lr": self.lr, "fold": own.name if own else None}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._decoder.check_checkpoint(checkpoint.get("fold"))
        self.history, self.lr = checkpoint["history"], checkpoint.get("lr", self.lr)

    def _call_plugins(self, hook: str) -> None:
        """Call an epoch's hook where a plugin defines it, with draws that a resumed fit repeats."""
        for index, call in enumerate(epoch_hooks(self, hook, self.current_epoch)):
            reseed(derive(self.seed, hook, self.current_epoch, index), self.device)
            call()

    def _is_training(self) -> bool:
        return self.trainer.state.fn == "fit" and not self.trainer.sanity_checking

    def _rate(self, step: int) -> float:
        """Return the learning rate of an optimiser step under a built-in schedule."""
        assert not isinstance(self.stage.scheduler, TorchScheduler)
        return self.lr * self.stage.scheduler(self.timeline.position_of_step(step))

    def _publish(self, row: Row) -> None:
        """Hand an epoch's values to the Trainer's callbacks, loggers and progress bar."""
        trainer = self.trainer
        if not (self._decoder.own or trainer.loggers or trainer.progress_bar_callback):
            # In a run only callbacks read them, so the cost of `self.log` is spared.
            trainer.callback_metrics.update({name: torch.tensor(value) for name, value in row.items()})
            return
        several = trainer.world_size > 1
        for name, value in row.items():
            # The ranks hold equal values, of which the maximum, unlike the mean, is exact.
            shown = name in _IN_PROGRESS_BAR
            self.log(name, value, prog_bar=shown, batch_size=1, sync_dist=several, reduce_fx="max")

    def _reset_optimizer(self) -> None:
        self.trainer.optimizers[0].state.clear()

    def _unhook_taps(self) -> None:
        while self._tap_hooks:
            self._tap_hooks.pop().remove()


def _weights(optimizer: Optimizer) -> list[Tensor]:
    return [weight for group in optimizer.param_groups for weight in group["params"]]


def _under(part: str, scores: Row) -> Row:
    return {f"{part}/{name}": value for name, value in scores.items()}
