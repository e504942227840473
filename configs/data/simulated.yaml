# Simulated motor imagery: 15 subjects, 2 sessions, 16 channels. Needs no download.
data: {name: simulated}
protocol: {name: cross_subject, folds: 5}
