# Learn from a teacher that sees only Fourier phase, in the form of KnIFE's code (Liang et al., 2024).
transforms:
  spectral_transfer: {alpha: 0.01, mask: centre, in_place: false}
losses:
  cross_entropy: {weight: 0.5}
  swapped_cross_entropy: {name: cross_entropy, view: swapped, weight: 1.0}
  teacher_mse: {weight: 1.0}
  coral: {weight: 0.05, distance: moments}
  swapped_coral: {name: coral, view: swapped, weight: 0.05}
stages:
  teacher:
    preprocess:
      phase: {over: channels_and_time}
    transforms: false
    losses: false
    update: null
    selection: last
  # The student. It has the settings above, and those of any method that is stacked on this one.
  train: {}
