# The best stack for a new person that we know, and the default. It may change between releases.
include: [methods/mirror-multiscale]
preprocess:
  align: {optional: true}  # it steps aside where a session has one class, which it would remove
model: {kernel: 32, input_dropout: 0.2}
optimizer: {lr: 0.02, weight_decay: 0.2, decay_steps: 25}
trainer: {max_epochs: 48}
transforms:
  mirror: {optional: quietly}
adapt:
  mirror_average: {optional: quietly}
stages:
  multiscale:
    model: {edges: auto, penalty: [0.3, 1, 3, 10]}
