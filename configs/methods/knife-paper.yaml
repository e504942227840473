# KnIFE as its paper writes it: the student sees only trials with swapped amplitudes (Liang et al., 2024).
include: [methods/knife]
transforms:
  spectral_transfer: {alpha: 0.1, mask: low, in_place: true}
losses:
  cross_entropy: {weight: 1.0}
  swapped_cross_entropy: false
  coral: {weight: 0.1, distance: covariance}
  swapped_coral: false
stages:
  teacher:
    preprocess:
      phase: {over: time}
