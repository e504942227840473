"""Describe every config key that is not a plugin's option."""

import textwrap
from typing import Any, NamedTuple

from eegdg.cli.options_help import Described, as_typed, described_options
from eegdg.config.load import defaults
from eegdg.config.merge import LISTED
from eegdg.config.registry import summary
from eegdg.executors.slurm.submit import Slurm
from eegdg.method.method import Bagging
from eegdg.method.settings.batch import Batching
from eegdg.method.settings.domains import Domains
from eegdg.method.settings.optimizers import OPTIMIZERS
from eegdg.method.settings.schedulers import SCHEDULES
from eegdg.method.settings.selection import SELECTIONS
from eegdg.run.plan import Published
from eegdg.run.tracking.to_wandb import WandB

#: The meaning of each key of `configs/defaults.yaml`, which has its default.
TOP_LEVEL = {
    "method_name": "What results call the method. It selects nothing, and by default follows the configs.",
    "data": "The dataset, with its options and preprocessing. Giving `data.path` selects your own files.",
    "protocol": "How trials are split into folds for training and testing.",
    "domains": "Which training trials count as one domain.",
    "preprocess": "The preprocessors that are fitted after the split, and saved in the decoder.",
    "model": "The model, with its options. `name` may also be the `module:Class` of your own.",
    "init": "A decoder, a file of weights or `hf:OWNER/REPO` that training starts from.",
    "bagging": "Independent fits that the decoder averages.",
    "transforms": "The augmentations that change a batch in training.",
    "losses": "The loss terms. The task's own loss is added unless one of them takes its place.",
    "class_weights": "`balanced`, or a weight by class name, for the cross-entropy of networks. "
    "The mean weight of a trial is scaled to 1.",
    "update": "A plugin that replaces the plain gradient step, such as `sam`.",
    "adapt": "The adapters that change the decoder's answers at test time.",
    "batch": "How training batches are drawn.",
    "optimizer": "`sgd`, `adam`, `adamw`, or the `module:Class` of any optimiser, with its arguments.",
    "scheduler": "`constant`, `step`, `cosine`, or the `module:Class` of any scheduler, with its arguments.",
    "selection": "Which weights are kept: the `last`, the `best` on validation data, or their `average`.",
    "trainer": "Any arguments of `lightning.Trainer`.",
    "stages": "Several trainings in turn, by name. Each may override the keys that say how to train.",
    "metric": "The headline metric, by which a run is judged. `auto` picks one that guessing cannot win.",
    "metrics": "More metrics: `balanced_accuracy`, `kappa`, `f1`, `auroc`, `ece`, or torchmetrics classes.",
    "task": "The kind of study, which brings the config `tasks/TASK`. By default it is told from the data.",
    "seeds": "Each fold is trained once with each of these seeds.",
    "final": "Also train a decoder on all the data, and save it as `decoder/` in the run folder.",
    "published": "A paper's figure, to print beside the score.",
    "logger": "Where curves go beside `curves.csv`: nowhere with `csv`, or to `wandb` or `tensorboard`.",
    "executor": "Where jobs run: `local` or `slurm`.",
    "jobs": "How many folds train side by side. `auto` adds workers as far as cores and memory allow.",
    "threads": "The CPU threads of each job. Results can differ by rounding from one number to another.",
    "memory": "The gigabytes of trials that a job holds in memory. By default a share of the machine's.",
    "cache": "The folder of preprocessed trials. By default `EEGDG_CACHE`, or your user's cache folder.",
}
#: Keys that no class declares, as (key, default, meaning).
FURTHER = (
    ("data.clean", "auto", "Repair faulty channels, and set unusable trials aside. `false` turns that off."),
    ("data.positive", "null", "The class whose recall is the sensitivity, such as the patients'."),
    ("data.neighbours", "null", "`[before, after]`: how many windows around each one the model sees too."),
    (
        "protocol.access",
        "transductive",
        "The most that a method may read of the unlabelled test data: `none`, `causal` or `transductive`.",
    ),
    ("model.feature_layer", "null", "The layer of a plain `nn.Module` whose output is its features."),
    ("init.from", "null", "The decoder, the file of weights, or `hf:OWNER/REPO`."),
    ("init.freeze", "false", "The layers that are not trained. `true` is all the layers that are loaded."),
    ("init.rate", "auto", "A factor on the learning rate of the loaded layers, or a factor by layer."),
    ("init.layer_decay", "1", "A further factor for each layer that lies between a layer and the output."),
    ("init.new_head", "false", "Start the last layer afresh even where it fits."),
    ("init.allow", "[]", "The modules that the decoder's own plugins may import."),
    ("optimizer.groups", "null", "Settings for a plugin or some layers, as in `{losses.dann: {lr: 0.001}}`."),
    ("scheduler.interval", "epoch", "Whether a scheduler of torch's kind steps each `epoch` or each `step`."),
    ("scheduler.monitor", "validation/loss", "The logged value that a scheduler of torch's kind watches."),
    ("stages.NAME.init", "null", "An earlier stage, or a decoder, whose weights this stage starts from."),
    (
        "stages.NAME.train_on",
        "train",
        "`all` also trains on subjects who have no labels. `calibration`, in the last stage, calibrates the "
        "decoder on each test subject's calibration trials.",
    ),
    ("stages.NAME.vote", "false", "This stage's model joins the decoder, unless a later stage continues it."),
    (
        "losses.NAME.weight",
        "1",
        "The term's weight. `{from: 0, to: 1, until: 0.5}` changes it over that share of training.",
    ),
    ("losses.NAME.view", "main", "The view of the batch that the term is computed on, such as `target`."),
    (
        "SECTION.NAME.optional",
        "false",
        "In `preprocess`, `transforms`, `losses` and `adapt`: go on without this plugin, with a warning, "
        "where it does not fit the data. `quietly` makes that a note.",
    ),
    ("SECTION.NAME.name", "NAME", f"In {', '.join(LISTED)}: the plugin, where its key is another word."),
)
_PLAIN = {"domains": Domains, "batch": Batching, "bagging": Bagging, "published": Published}
_CHOICES: dict[str, dict[str, Any]] = {
    "optimizer": dict(OPTIMIZERS),
    "scheduler": dict(SCHEDULES),
    "selection": dict(SELECTIONS),
    "logger": {"wandb": WandB},
    "executor": {"slurm": Slurm},
}


class KeyGroup(NamedTuple):
    """Keys that are shown together, under a title and a sentence."""

    title: str
    about: str
    keys: list[Described]


def key_groups() -> list[KeyGroup]:
    """Return all keys, with the defaults that they have in the base config."""
    top = []
    for key, default in defaults().items():
        top.append(Described(key, as_typed(default).replace('"', ""), "", TOP_LEVEL.get(key, "")))
    further = [Described(key, default, "", meaning) for key, default, meaning in FURTHER]
    groups = [
        KeyGroup("Top-level keys", "A task or a method may set other defaults.", top),
        KeyGroup("Keys that go with any plugin", "A plugin's own options stand beside these.", further),
    ]
    for section, settings in _PLAIN.items():
        groups.append(KeyGroup(section, "", _keys(section, settings, defaults()[section] or {})))
    for section, choices in _CHOICES.items():
        for name, settings in choices.items():
            base = defaults()[section] if defaults()[section]["name"] == name else {}
            groups.append(KeyGroup(f"{section}: {name}", summary(settings), _keys(section, settings, base)))
    return groups


def keys_text() -> str:
    """Return what `eegdg list keys` prints."""
    lines = []
    for group in key_groups():
        lines += ["", group.title, *filter(None, [group.about])]
        for key in group.keys:
            lines.append(f"  {key.name} (default: {key.default})")
            lines += textwrap.wrap(key.meaning, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines[1:])


def _keys(section: str, settings: Any, base: dict[str, Any]) -> list[Described]:
    """Return the keys of a section. A value in the base config takes the place of the class's default."""
    keys = []
    for option in described_options(settings):
        default = as_typed(base[option.name]) if option.name in base else option.default
        keys.append(option._replace(name=f"{section}.{option.name}", default=default))
    return keys
