# BCI Competition IV 2b: left against right hand, 9 subjects, 3 channels, 5 sessions.
data: {name: bnci2014_004}
protocol: {name: cross_subject, folds: loso}
