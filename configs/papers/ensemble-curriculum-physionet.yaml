# Ensemble curriculum on PhysioNet, 5 folds over subjects (Zoumpourlis and Patras, 2024).
include: [data/physionet, recipes/ensemble-paper, methods/ensemble-curriculum]
data:
  reference: average
  band: [4, 38]
  filter: fir
  sfreq: 100
  window: [0, 4]
  long_events: start
  reject_annotations: false
protocol: {name: cross_subject, folds: 5, validation: auto}
preprocess:
  align: {name: riemannian, per: session, estimator: oas}
model: {name: eegnet, variant: ensemble, members: 7}
batch: {size: 64, balance: true}
optimizer: {name: sgd, lr: 0.01, momentum: 0.9, weight_decay: 0.01}
scheduler: {name: step, milestones: [0.5], factor: 0.2}
selection: {name: best, metric: accuracy}
trainer: {max_epochs: 120, gradient_clip_val: 0.1, gradient_clip_algorithm: value}
published:
  accuracy: 0.8636
  access: transductive
  note: >-
    103 subjects, each test session aligned on all its trials. Seven members is also the best size on the
    test data.
