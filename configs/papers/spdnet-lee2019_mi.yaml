# SPDNet on OpenBMI, as a baseline of MACNet's thesis: session 1 to 2 (Asgarian, 2023).
include: [papers/spdnet-bnci2014_001, data/lee2019_mi_20]
data:
  online: true
  reference: null
  band: [4, 38]
  filter_order: 3
  sfreq: 250
  window: [0, 4]
  long_events: start
  reject_annotations: false
protocol: {name: cross_session, pooled: false, test: ["2"], validation: 0}
published: {accuracy: 0.6777}
