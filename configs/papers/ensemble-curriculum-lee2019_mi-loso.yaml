# Ensemble curriculum on OpenBMI's 62 channels, leaving one subject out (Zoumpourlis and Patras, 2024).
include: [papers/ensemble-curriculum-lee2019_mi]
data: {channels: null}
protocol: {folds: loso, validation: 0.2}
model: {members: 4}
published:
  accuracy: 0.8507
  note: 54 subjects, each test session aligned on all its trials.
