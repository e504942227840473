# SEED: negative, neutral and positive clips, in 2 s windows. Licensed: set data.path.
data: {name: seed}
protocol: {name: cross_subject, folds: 5}
