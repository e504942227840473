# PhysioNet without the response to its cue: 21 motor channels, 8-30 Hz, from half a second on.
include: [data/physionet]
data:
  channels: [FC5, FC3, FC1, FCz, FC2, FC4, FC6, C5, C3, C1, Cz, C2, C4, C6, CP5, CP3, CP1, CPz, CP2, CP4, CP6]
  band: [8, 30]
  window: [0.5, 4]
