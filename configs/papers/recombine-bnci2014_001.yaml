# Alignment and recombination on BCI Competition IV 2a, one shared model (Rodrigues et al., 2024).
include: [data/bnci2014_001, recipes/ensemble-paper, methods/recombine]
data:
  reference: null
  band: [4, 38]
  sfreq: null
  window: [0, 4]
  moving_standardisation: true
  reject_annotations: true
  long_events: start
protocol: {name: cross_subject, folds: 5, shuffle: true, validation: 0.2}
model: {name: shallow}
batch: {size: 64}
optimizer: {name: adam, lr: 0.000625, betas: [0.5, 0.999], weight_decay: 0.1}
scheduler: constant
selection: {name: best, metric: loss, patience: 75}
trainer: {max_epochs: 200, gradient_clip_val: null}
published:
  accuracy: null
  access: transductive
  note: >-
    The paper gives gains over training with neither technique, as a mean of three datasets: +5.07 points
    for this model, and +7.05 over its four models. Each test run is aligned on all its trials.
