# %% [markdown]
# # From your own files to live use
#
# In this tutorial you go from a folder of recordings to a decoder, fit it to a new person, and run it on a
# stream of signal. You need no amplifier.

# %%
from helpers import Picture, start, terminal, write

start("own-files")

# %% [markdown]
# ## The files
#
# EDF files from PhysioNet (Schalk et al., 2004) stand in for yours. Eight people go into `study/`, and a
# ninth into `new/`. They were picked because their imagery is easier to decode than most people's, so the
# scores on this page flatter the method.

# %%
import shutil
from pathlib import Path

from mne.datasets import eegbci

for folder, people in {"study": [1, 2, 4, 8, 10, 15, 19, 20], "new": [7]}.items():
    Path(folder).mkdir()
    for file in eegbci.load_data(people, [4, 8, 12], update_path=False):
        shutil.copy(file, folder)

# %% [markdown]
# Always look at a file first. You need the names of its channels and of its events.

# %%
terminal("eegdg inspect study/S001R04.edf")

# %% [markdown]
# ## Train
#
# Describe the study in a config file. The pattern in `path` says which part of a name is the person, and
# `events` says what the markers mean.

# %%
write(
    "study.yaml",
    """
data:
  path: 'study/S{subject}R{run}.edf'
  events: {T1: left, T2: right}
  channels: [FC3, FCz, FC4, C3, Cz, C4, CP3, CPz, CP4]
  band: [8, 30]
  window: [0.5, 3.5]  # seconds after each marker
  causal: true        # filter forward only, as a live stream must
""",
)

# %% [markdown]
# `methods/erm` is one small network, which trains in seconds. Leave it out to get the default method.

# %%
terminal("eegdg fit --config study.yaml --config methods/erm --protocol.folds=4 --final=true --out runs/mine")

# %% [markdown]
# ## Fit it to a new person
#
# A live decoder cannot wait for a whole session before it aligns the signal. So calibrate it on the person's
# first recording. This fixes the alignment and tries to fine-tune the network. It writes a personal decoder,
# and leaves the general one as it is.

# %%
terminal("eegdg calibrate runs/mine/decoder new/S007R04.edf --out personal")

# %% [markdown]
# ## Rehearse live use
#
# Training scored one window for each cue. In live use there is no cue, and the decoder answers four times a
# second. `--as_live` plays the person's other two recordings in that way. Here a class becomes a command
# once its probability has stayed at 0.7 or more for half a second.

# %%
terminal("""
eegdg evaluate personal new/S007R08.edf new/S007R12.edf --as_live --threshold 0.7 --dwell 0.5
    --out runs/in-use
""")

# %% [markdown]
# Note the false commands. This decoder knows only left and right, so it picks one of them while the person
# rests. [Evaluating a decoder](../evaluating.md) shows how to train with rest as a class.
#
# ## Feed it from your own program
#
# A `Stream` takes samples in chunks of any size, and returns a row for each window that they complete.

# %%
import mne
import pandas as pd

import eegdg

raw = mne.io.read_raw("new/S007R12.edf", verbose="error")
signal = raw.get_data(units="uV")
stream = eegdg.Decoder.load("personal").stream(raw.ch_names, sfreq=raw.info["sfreq"], step=0.25, unit="uV")

rows = []
for first in range(0, signal.shape[1], 40):  # in place of an amplifier
    rows.extend(stream.push(signal[:, first : first + 40]))
answers = pd.DataFrame(rows)

# %% [markdown]
# Plot each answer at the end of its three-second window, which is when you would get it.

# %%
from matplotlib.figure import Figure

axes = Figure(figsize=(8, 2.4), layout="constrained").subplots()
axes.plot(answers["onset"] + 3, answers["p_right"], color="black")
colours = {"T0": "white", "T1": "lightskyblue", "T2": "orange"}
for cue in raw.annotations:
    axes.axvspan(cue["onset"], cue["onset"] + cue["duration"], color=colours[cue["description"]], lw=0)
axes.set(xlabel="Seconds", ylabel="Probability of right", title="Imagining left (blue) and right (orange)")
axes.figure.savefig("stream.png", dpi=150)

# %%
Picture("stream.png", "The decoder's probability over two minutes, against the cues")

# %% [markdown]
# ## Go live
#
# With the extra `live` installed, eegdg reads an amplifier through Lab Streaming Layer (LSL). To try that,
# run these two commands in two terminals. This tutorial does not run them, because LSL announces its streams
# to your local network.
#
# ```sh
# eegdg replay new/S007R12.edf --stream amp
# eegdg live personal --stream amp --threshold 0.7 --dwell 0.5 --out live.csv
# ```
#
# With a real amplifier, leave out the first command and give the name of its stream.
# [Live use](../live-use.md) has the rest.
