# SPDNet on BCI Competition IV 2a, as a baseline of MACNet's thesis: session 1 to 2 (Asgarian, 2023).
include: [data/bnci2014_001, recipes/ensemble-paper]
data:
  reference: null
  band: [4, 38]
  filter_order: 3
  sfreq: 250
  window: [0, 4]
  long_events: start
  reject_annotations: false
protocol: {name: cross_session, pooled: false, test: ["2"], validation: 0}
preprocess: {align: false}
model: {name: spdnet, batch_norm: false}
batch: {size: 32}
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.01}
scheduler: constant
selection: last
trainer: {max_epochs: 250, gradient_clip_val: null}
published:
  accuracy: 0.5567
  access: none
  note: >-
    Within subject, as run in MACNet's thesis. It gives no settings for this baseline, and does not say
    whether the test session was aligned, which would be transductive.
