# TU Berlin motor imagery: left against right hand, 29 subjects, 30 channels, 3 sessions.
data: {name: shin2017a}
protocol: {name: cross_subject, folds: 5}
