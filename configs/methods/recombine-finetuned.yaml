# The shared recombination model, tuned on the first half of each test subject (Rodrigues et al., 2024).
include: [methods/recombine]
protocol: {calibration: 0.5}
preprocess:
  align: {reference: calibration}
stages:
  train: {}
  # Terms that compare subjects, or read test trials, have no place on one person's labelled trials.
  finetune: {init: train, train_on: calibration, losses: false, update: null}
