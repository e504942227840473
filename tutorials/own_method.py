# %% [markdown]
# # From your own method to a paper's table
#
# In this tutorial you bring a plain PyTorch network, a file of its weights and a new loss. One YAML file then
# compares them with standard methods on PhysioNet's motor imagery recordings (Schalk et al., 2004), and eegdg
# writes the table.

# %%
from helpers import Picture, start, terminal, write

start("own-method")

# %% [markdown]
# ## Your network
#
# The network maps (trial, channel, time) to logits, and imports nothing from eegdg. The data supplies
# `n_channels` and `n_classes`.

# %%
write(
    "my_net.py",
    """
from torch import nn


class Net(nn.Module):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.spatial = nn.Conv1d(n_channels, 8, 1, bias=False)
        self.temporal = nn.Conv1d(8, 16, 15, stride=2, groups=8, bias=False)
        self.norm = nn.BatchNorm1d(16)
        self.classify = nn.Linear(16, n_classes)

    def forward(self, x):
        maps = self.norm(self.temporal(self.spatial(x)))
        return self.classify(maps.square().mean(-1).log())
""",
)

# %% [markdown]
# ## Its weights
#
# Weights can be a state dict or a safetensors file from anywhere. To get some, train the network on people
# 11 to 20 and save it as any PyTorch program would.

# %%
from pathlib import Path

import torch

import eegdg

channels = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]
data = {"name": "physionet", "subjects": "11-20", "channels": channels}
protocol, trainer = {"test": "20"}, {"max_epochs": 30}
result = eegdg.fit(model="my_net:Net", data=data, protocol=protocol, trainer=trainer, out="runs/pretrain")

decoder = eegdg.Decoder.load(next(result.path.glob("folds/*/decoder")), allow=["my_net"])
torch.save(decoder.models[0][0].network.state_dict(), "weights.pt")

# %% [markdown]
# ## Your loss
#
# A loss term is one class with a `forward`. This one pulls the features of each class towards their mean in
# the batch, whoever they came from. eegdg adds it to the cross-entropy.

# %%
write(
    "my_loss.py",
    '''
from eegdg import LossTerm


class Compact(LossTerm):
    """Pull the features of each class together."""

    def forward(self, step):
        features, labels = step.outputs.features, step.batch.y
        spreads = []
        for label in labels.unique():
            spreads.append(features[labels == label].var(dim=0, correction=0).mean())
        return sum(spreads) / len(spreads)
''',
)

# %% [markdown]
# ## The one file
#
# The first method is the baseline: `erm` is one EEGNet with plain training. `recipes/fine-tune` puts a new
# last layer on your weights and trains every layer. `ablate` runs your method again without each of its
# parts in turn.

# %%
write(
    "study.yaml",
    """
datasets:
  physionet:
    config: data/physionet
    data: {subjects: 1-10, channels: [FC3, FCz, FC4, C3, Cz, C4, CP3, CPz, CP4]}
    protocol: {folds: 3}
methods:
  erm: methods/erm
  csp: methods/csp
  mine:
    config: recipes/fine-tune
    model: {name: 'my_net:Net'}
    init: {from: weights.pt}
    losses:
      compact: {name: 'my_loss:Compact', weight: 0.1}
ablate: [mine]
seeds: [0]
""",
)

# %%
terminal("eegdg benchmark study.yaml --out runs/study")

# %% [markdown]
# Read the ablations before you write the paper. In this run, neither the new loss nor the weights helped.
#
# Each cell of the study is an ordinary run. Open yours, to check what became of the weights.

# %%
import pandas as pd

table = pd.read_csv("runs/study/table.csv", index_col="method")
mine = eegdg.Result(Path("runs/study", table.loc["mine", "run"]))
print(*mine["notes"], f"Overlap with the test people: {mine.overlap}", sep="\n")

# %% [markdown]
# A file of weights does not say whose data trained it, so the overlap is unknown. You must make sure that
# there is none. Here the weights saw people 11 to 19, and the tests are on 1 to 10.
#
# All methods had the same people and folds, so they are compared person by person:

# %%
Picture("runs/study/forest.png", "Each method's difference from erm, with its interval")

# %% [markdown]
# ## The table
#
# `runs/study/benchmark.html` shows everything on one page. The tables are also there as CSV and as LaTeX, and
# the figures as PDF.

# %%
print(Path("runs/study/table.tex").read_text(encoding="utf-8"))

# %% [markdown]
# Ten people and one seed can only reveal a very large difference. For a paper, use all the people, add
# datasets and set `seeds: [0, 1, 2]`. When you run the command again, only what is new is trained.
#
# See [a whole study](../studies.md) for tuning with equal budgets and for learning curves,
# [your own network](../networks.md) for other weights, and
# [plugins](../plugins.md) for other parts of a method.
