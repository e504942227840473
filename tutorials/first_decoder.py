# %% [markdown]
# # A first decoder on public data
#
# In this tutorial you train a decoder that tells an imagined movement of the left hand from one of the
# right hand, and find out how well it works on people it has never seen.
#
# The recordings are from PhysioNet's EEG Motor Movement/Imagery Dataset (Schalk et al., 2004; Goldberger
# et al., 2000). eegdg downloads about 75 MB of it into MNE's data folder, once.

# %%
from helpers import Picture, start, terminal

start("first-decoder")

# %% [markdown]
# ## Train
#
# This command takes ten people and nine electrodes over the motor cortex, which keeps it short. It names no
# method, so eegdg uses its default for motor imagery.

# %%
terminal("""
eegdg fit --config data/physionet --data.subjects=1-10 --data.channels="[FC3,FCz,FC4,C3,Cz,C4,CP3,CPz,CP4]"
    --protocol.folds=3 --final=true --out runs/first
""")

# %% [markdown]
# eegdg split the people into three groups, called folds. It tested on each group after training on the other
# two, so every score comes from a person who was not in training. Because of `--final=true`, it then trained
# one more decoder on all ten people.
#
# ## Read the result
#
# The summary starts with the verdict: whether the score is above chance. The score is uncertain, because
# people differ and there are only ten. The default method was developed on these people, among others, so
# take your expectations from [the results](../results.md) and not from this page.
#
# The summary also says what the score saw of the test data. `transductive` means that each test person's
# trials were [aligned](../concepts/alignment.md) together, without their labels.
#
# Open `runs/first/report.html` in a browser. Its first chart shows how much people differ:

# %%
Picture("runs/first/report/subjects.png", "The accuracy of each of the ten people")

# %% [markdown]
# Everything in the report is also a file that you can read. This is the start of `predictions.csv`:

# %%
import eegdg

result = eegdg.Result("runs/first")
print(result.predictions[["subject", "label", "prediction", "p_left_hand"]].head().round(2))

# %% [markdown]
# ## Decode a new person
#
# The folder `runs/first/decoder` holds the whole path from raw signal to a class: the channels, the filters,
# the alignment and the weights. Give it the three raw EDF files of a person who was not among the ten.

# %%
from mne.datasets import eegbci

files = eegbci.load_data(15, [4, 8, 12], update_path=False)
decoder = eegdg.Decoder.load("runs/first/decoder")
table = decoder.predict(files, subject="new")

print(table[["onset", "label", "prediction", "p_left_hand", "quality"]].head().round(2))
print(f"{(table['label'] == table['prediction']).sum()} of {len(table)} trials are right.")

# %% [markdown]
# Each row is one trial, and `onset` is its time in the file, in seconds. Try other people: as the chart
# shows, some are decoded well and others hardly at all.
#
# Next, do the same with [your own files, and use the decoder live](own-files.md).
