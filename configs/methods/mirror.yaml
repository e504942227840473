# Swap left and right channels and labels in half of the training trials.
transforms:
  mirror: {probability: 0.5}
