# KnIFE on OpenBMI: one pooled model, from session 1 to session 2 (Liang et al., 2024).
include: [papers/knife-bnci2014_001, data/lee2019_mi_20]
data:
  online: true
  reference: null
  band: [4, 40]
  sfreq: 250
  window: [0, 4]
  long_events: start
  reject_annotations: false
protocol: {name: cross_session, pooled: true, test: ["2"], validation: 0.2}
domains: {blocks: 6}
batch: {size: 192, domains: 6}
trainer: {max_epochs: 200}
published:
  accuracy: 0.83
  note: Later sessions of the 54 training subjects, so no new person is tested. ERM has 80.51% there.
