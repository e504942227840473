# CovMix on BCI Competition IV 2a, leaving one subject out (Zoumpourlis and Patras, 2022).
include: [data/bnci2014_001, recipes/ensemble-paper, methods/covmix]
data:
  reference: null
  notch: 50
  band: [4, 38]
  sfreq: 100
  window: [0, 4]
  long_events: start
  reject_annotations: false
protocol: {name: cross_subject, folds: loso, validation: 0}
preprocess:
  align: {name: riemannian, per: session, estimator: oas}
model: {name: eegnet, variant: covmix}
batch: {size: 64}
optimizer: {name: sgd, lr: 0.01, momentum: 0.9, weight_decay: 0.01}
scheduler: {name: step, milestones: [0.5], factor: 0.2}
selection: last
trainer: {max_epochs: 120, gradient_clip_val: null}
seeds: [0, 1, 2]
published:
  accuracy: 0.6093
  access: transductive
  note: >-
    9 subjects, each test session aligned on all its trials. The paper's 62.87% has alpha_max 0.7, the
    best of ten values on the test data.
