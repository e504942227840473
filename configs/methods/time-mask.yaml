# Zero half a second, at a random time, in half of the training trials.
transforms:
  time_mask: {seconds: 0.5, probability: 0.5}
