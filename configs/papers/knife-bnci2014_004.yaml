# KnIFE on BCI Competition IV 2b: one pooled model, from sessions 1-3 to 4-5 (Liang et al., 2024).
include: [papers/knife-bnci2014_001]
data:
  name: bnci2014_004
  reference: null
  band: [4, 40]
  sfreq: 250
  window: [0.5, 3.5]
  long_events: start
  reject_annotations: false
protocol: {test: ["4", "5"]}
published:
  accuracy: 0.8253
  note: Later sessions of the 9 training subjects, so no new person is tested. ERM has 81.52% there.
