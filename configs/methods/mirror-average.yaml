# Train with mirrored trials, and score each trial together with its mirror image.
include: [methods/mirror]
adapt:
  mirror_average: {}
