# OpenBMI motor imagery on the 20 channels over the motor cortex.
data:
  name: lee2019_mi
  channels: [FC5, FC3, FC1, FC2, FC4, FC6, C5, C3, C1, Cz, C2, C4, C6, CP5, CP3, CP1, CPz, CP2, CP4, CP6]
protocol: {name: cross_subject, folds: 5}
