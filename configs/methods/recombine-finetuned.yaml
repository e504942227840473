# The shared recombination model, tuned on the first half of each test subject (Rodrigues et al., 2024).
include: [methods/recombine]
protocol: {calibration: 0.5}
preprocess:
  align: {reference: calibration}
stages:
  train: {}
  finetune:
    init: train
    train_on: calibration
    # Parts of stacked methods that compare subjects, or read test trials, have no place here.
    transforms: {spectral_transfer: false, signal_mixture: false}
    losses: false
    update: null
    selection: best
