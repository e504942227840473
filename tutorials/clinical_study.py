# %% [markdown]
# # A clinical study
#
# In a clinical study each person has one label, such as patient or control. A model will learn anything that
# differs between the two groups, including the hospital where they were recorded. In this tutorial you get a
# convincing score from data that holds no trace of a disease, and see how eegdg exposes it.
#
# **The recordings are generated, and are not real EEG.** That way you know the truth about them.

# %%
from helpers import Picture, start, terminal

start("clinical-study")

# %% [markdown]
# ## Make a study
#
# Four sites each record twelve people at rest. Every site's equipment has its own gain on each channel.
# `patients` is the number of patients at each site, and `slowing` is how many hertz the disease takes off the
# alpha rhythm.

# %%
from pathlib import Path

import mne
import numpy as np
import pandas as pd


def make_study(folder, patients, slowing):
    random = np.random.default_rng(0)
    info = mne.create_info(["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"], 200, "eeg")
    seconds = np.arange(24 * 200) / 200
    Path(folder).mkdir()
    rows = []
    for site, count in patients.items():
        gains = random.lognormal(0, 0.2, (8, 1))
        for number in range(12):
            label = "patient" if number < count else "control"
            hertz = random.normal(10, 0.6) - slowing * (label == "patient")
            alpha = np.sin(2 * np.pi * hertz * seconds + random.uniform(0, 2, (8, 1)))
            volts = 1e-5 * gains * (alpha + random.normal(0, 1, alpha.shape))
            subject = f"P{len(rows) + 1:02}"
            mne.io.RawArray(volts, info, verbose="error").save(f"{folder}/{subject}_eeg.fif", verbose="error")
            rows.append([f"{subject}_eeg.fif", subject, label, site, random.integers(50, 80)])
    table = pd.DataFrame(rows, columns=["file", "subject", "label", "site", "age"])
    table.to_csv(f"{folder}/study.csv", index=False)
    return table


table = make_study("clinic", patients={"north": 11, "east": 11, "south": 1, "west": 1}, slowing=0)
print(table.head(3))

# %% [markdown]
# The disease does nothing to the EEG here, but two sites recruited nearly all of the patients. Your own study
# needs only such a table, with a row for each recording.
#
# ## A score that is too good
#
# eegdg sees that each person has one label, and so it treats the study as a diagnosis.

# %%
terminal("eegdg fit --data.path=clinic/study.csv --data.positive=patient --out runs/pooled")

# %% [markdown]
# The score is far above chance, but read the verdict to its end. eegdg also fitted a model that sees no EEG,
# only the other columns of your table. The site alone predicts the label as well as the EEG does.
#
# ## Test on a new site
#
# `--protocol.by=site` leaves out one whole site at a time, so knowing a site's equipment no longer helps.

# %%
terminal("""
eegdg fit --data.path=clinic/study.csv --data.positive=patient --data.covariates="[age,site]"
    --protocol.by=site --out runs/new-site
""")

# %% [markdown]
# The evidence is gone, which is the right answer. No analysis can repair this study; its design must change.
#
# ## A study that can answer the question
#
# Now every site recruits both groups equally, and the disease really slows the alpha rhythm.

# %%
table = make_study("balanced", patients={"north": 6, "east": 6, "south": 6, "west": 6}, slowing=2)

# %%
terminal("""
eegdg fit --data.path=balanced/study.csv --data.positive=patient --data.covariates="[age,site]"
    --protocol.by=site --final=true --out runs/balanced
""")

# %%
Picture("runs/balanced/report/confusion.png", "The answers for each group, at sites left out of training")

# %% [markdown]
# This score holds at sites that the model has never seen, and neither age nor site explains it. Report the
# score over people with its interval: many windows of one person are still one observation.
#
# `eegdg predict runs/balanced/decoder FILE` now gives one answer for a new person. See
# [diagnosis](../tasks/diagnosis.md) and [covariates](../covariates.md) for more.
