# MACNet on BCI Competition IV 2a: each subject's session 1, adapted to session 2 (Asgarian, 2023).
include: [data/bnci2014_001, recipes/ensemble-paper, methods/macnet]
data:
  reference: null
  band: [4, 38]
  filter_order: 3
  sfreq: 250
  window: [0, 4]
  long_events: start
  reject_annotations: false
protocol: {name: cross_session, pooled: false, test: ["2"], validation: 0}
preprocess:
  align: {name: riemannian, per: session}
losses:
  contrastive: {weight: 1.0}
batch: {size: 32}
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.01}
scheduler: constant
selection: last
trainer: {max_epochs: 250, gradient_clip_val: null}
published:
  accuracy: 0.8379
  access: transductive
  note: >-
    Within subject, trained on the unlabelled test trials. The thesis names no validation set, so settings
    may have been chosen on test labels. Most layer sizes here are our own.
