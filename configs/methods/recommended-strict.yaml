# The best stack that reads no test trial but the one being scored: each trial is whitened on its own.
include: [methods/mirror-multiscale]
protocol: {access: none}
preprocess:
  align: false
  trial_whitening: {}
transforms:
  mirror: {optional: quietly}
adapt:
  mirror_average: {optional: quietly}
stages:
  multiscale:
    model: {penalty: [0.3, 1, 3, 10]}
