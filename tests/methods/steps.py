"""Small batches, contexts and training steps, for testing a plugin away from a run."""

import torch
import torch.nn.functional as F
from torch import nn

import eegdg
from eegdg import Batch, Context, Outputs, Shape, Step, View
from eegdg.config.registry import Spec
from eegdg.training.weighted_loss import WeightedLoss

CHANNELS = ("C3", "Cz", "C4", "FC3", "FC4")
HANDS = {"label": ("left_hand", "right_hand")}


class Tiny(eegdg.Model):
    """One smooth layer and a linear head, with nothing random and nothing shared between trials."""

    def __init__(self, n_inputs, n_features=6, n_classes=2, members=1):
        super().__init__()
        self.members = members
        self.body = nn.Linear(n_inputs, members * n_features)
        self.classifier = nn.Linear(n_features, n_classes)

    def encode(self, x):
        features = self.body(x.flatten(1)).tanh()
        return features if self.members == 1 else features.unflatten(1, (self.members, -1))

    def head(self, features):
        return self.classifier(features)


def view(blocks=(4, 4, 4), size=(5, 24), classes=2):
    """Random trials, in one block per subject."""
    domain = torch.arange(len(blocks)).repeat_interleave(torch.tensor(blocks))
    y = torch.arange(len(domain)) % classes
    return View(torch.randn(len(y), *size), y, subject=domain, domain=domain, blocks=tuple(blocks))


def context(train=None, *, n_features=6, members=1, targets=HANDS, sfreq=100.0, band=None, **more):
    train = view() if train is None else train
    size = tuple(train.x.shape[1:])
    names = tuple(map(str, range(1 if train.domain is None else int(train.domain.max()) + 1)))
    channels = CHANNELS if size[0] == len(CHANNELS) else ()
    shape = Shape(size=size, channels=channels, sfreq=sfreq, targets=targets, band=band)
    return Context(
        shape=shape,
        n_features=n_features,
        members=members,
        subjects=names,
        domains=names,
        train=train,
        **more,
    )


def ready(group, name, given=None, **options):
    """A registered plugin, set up."""
    plugin = eegdg.create(group, name, **options)
    plugin.setup(given or context())
    return plugin


def step(batch, model=None, *, outputs=None, **more):
    """A step with the model's outputs for every view, or with given outputs for the main one."""
    batch = batch if isinstance(batch, Batch) else Batch(batch)
    found = {"main": outputs} if outputs else {name: model(each.x) for name, each in batch.items()}
    return Step(views=batch, view_outputs=found, model=model, **more)


def of_logits(logits):
    return Outputs(logits, logits.mean(1), logits) if logits.ndim == 3 else Outputs(logits, logits)


def objective(model, terms, class_counts=(2,)):
    """The framework's own weighted loss, from (term, weight) pairs."""
    specs = [(Spec("losses", "term", weight=weight), term) for term, weight in terms]
    targets = {str(at): eegdg.Classes(map(str, range(count))) for at, count in enumerate(class_counts)}
    return WeightedLoss(model, specs, {}, targets)


def risks(model, main):
    return torch.stack([F.cross_entropy(model(main.x[r]).logits, main.y[r]) for r in main.domain_slices()])


def gradients(loss, module):
    return torch.autograd.grad(loss, list(module.parameters()), materialize_grads=True, retain_graph=True)


def close(actual, expected, tolerance=1e-5):
    """Equal within an absolute and relative tolerance, whatever holds the numbers."""
    if isinstance(actual, tuple | list) and isinstance(actual[0], torch.Tensor):
        for one, other in zip(actual, expected, strict=True):
            close(one, other, tolerance)
        return
    actual, expected = (torch.as_tensor(each).detach().double() for each in (actual, expected))
    torch.testing.assert_close(actual, expected, rtol=tolerance, atol=tolerance)
