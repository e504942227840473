# The best stack for a new person that we know. It may change between releases.
include: [methods/mirror-multiscale]
model: {kernel: 32, input_dropout: 0.2}
stages:
  multiscale:
    model: {penalty: [0.3, 1, 3, 10]}
