# KnIFE on BCI Competition IV 2a: one pooled model, from session 1 to session 2 (Liang et al., 2024).
include: [data/bnci2014_001, recipes/ensemble-paper, methods/knife]
data:
  reference: null
  band: [4, 40]
  sfreq: 250
  window: [0.5, 3.5]
  long_events: start
  reject_annotations: false
protocol: {name: cross_session, pooled: true, test: ["2"], validation: 0.2}
domains: {by: subject, blocks: 3}
preprocess: {align: false}
model: {name: eegnet, variant: knife}
transforms:
  spectral_transfer: {partners: position, pairs: all}
batch: {size: 96, domains: 3, steps_per_epoch: 100}
optimizer: {name: sgd, lr: 0.005, momentum: 0.9, nesterov: true, weight_decay: 0.0005}
scheduler: {name: step, milestones: [0.7, 0.9], factor: 0.1}
selection: {name: best, metric: accuracy}
trainer: {max_epochs: 120, check_val_every_n_epoch: 3, gradient_clip_val: null}
published:
  accuracy: 0.7137
  access: none
  note: Later sessions of the 9 training subjects, so no new person is tested. ERM has 68.02% there.
