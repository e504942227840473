# DEAP: low against high valence and arousal, in 2 s windows. Licensed: set data.path.
data: {name: deap}
protocol: {name: cross_subject, folds: 5}
