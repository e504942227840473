# OpenBMI motor imagery: left against right hand, 54 subjects, all 62 channels, 2 sessions.
data: {name: lee2019_mi, channels: null}
protocol: {name: cross_subject, folds: 5}
