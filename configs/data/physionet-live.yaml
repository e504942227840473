# PhysioNet for live use: no response to the cue in its channels and band, many offsets, and rest as a class.
include: [data/physionet-cue-free, recipes/live]
data:
  classes: [left_hand, right_hand, rest]
