# Alignment and recombination on GigaDB, one shared model (Rodrigues et al., 2024).
include: [papers/recombine-bnci2014_001]
data:
  name: cho2017
  reference: null
  band: [4, 38]
  sfreq: null
  window: [0, 3]
  moving_standardisation: true
  reject_annotations: true
  long_events: start
