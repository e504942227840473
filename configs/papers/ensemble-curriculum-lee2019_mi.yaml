# Ensemble curriculum on OpenBMI's 20 motor channels, 5 folds over subjects (Zoumpourlis and Patras, 2024).
include: [papers/ensemble-curriculum-physionet, data/lee2019_mi_20]
data:
  online: false
  reference: average
  band: [4, 38]
  filter: fir
  sfreq: 100
  window: [0, 4]
  long_events: start
  reject_annotations: false
model: {members: 3}
batch: {balance: false}
published:
  accuracy: 0.7973
  note: >-
    54 subjects, each test session aligned on all its trials. Three members is also the best size on the
    test data.
