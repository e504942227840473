# Ensemble curriculum on PhysioNet, leaving one subject out (Zoumpourlis and Patras, 2024).
include: [papers/ensemble-curriculum-physionet]
protocol: {folds: loso, validation: 0.2}
published:
  accuracy: 0.8582
  note: 103 subjects, each test session aligned on all its trials.
