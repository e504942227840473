# Hide from an adversarial classifier whether a trial is a training or an unlabelled test trial.
losses:
  dann_target: {name: dann, against: target}
