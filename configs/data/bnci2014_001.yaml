# BCI Competition IV 2a: 4 classes, 9 subjects, 22 channels, 2 sessions.
data: {name: bnci2014_001}
protocol: {name: cross_subject, folds: loso}
