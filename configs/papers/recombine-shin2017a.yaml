# Alignment and recombination on TU Berlin's data, one shared model (Rodrigues et al., 2024).
include: [papers/recombine-bnci2014_001]
data:
  name: shin2017a
  reference: null
  band: [4, 38]
  sfreq: null
  window: [0, 10]
  moving_standardisation: true
  reject_annotations: true
  long_events: start
