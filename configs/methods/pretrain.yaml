# The recommended network, after a self-supervised stage on all trials, with labels or without.
include: [methods/recommended]
stages:
  multiscale: false
  self_supervised:
    train_on: all
    transforms: {mirror: false, recombine: false, second_view: {}}
    losses: {instance_contrast: {}}
    batch: {size: 64}
    optimizer: {lr: 0.003}
    trainer: {max_epochs: 20}
  train: {init: self_supervised}
