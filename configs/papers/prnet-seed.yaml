# PRNet on SEED's features: each session's first 9 clips against its last 6 (Zoumpourlis and Patras, 2021).
include: [papers/prnet-deap]
data:
  name: seed
  features: de_LDS
  long_events: start
  reject_annotations: false
protocol: {folds: auto, split: [9, 6], per: session}
published:
  accuracy: 0.7698
  note: Within subject. The thesis does not say that features were selected on training clips alone.
