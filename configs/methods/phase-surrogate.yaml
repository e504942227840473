# Randomise the Fourier phases of half of the training trials (Schwabedal et al., 2018).
transforms:
  phase_surrogate: {magnitude: 1.0, probability: 0.5}
