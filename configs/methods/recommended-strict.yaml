# The best stack that reads no test trial but the one being scored: each trial is whitened on its own.
include: [methods/recommended]
protocol: {access: none}
preprocess:
  align: false
  trial_whitening: {}
