# Match the feature distributions of the source domains under Gaussian kernels (Li et al., 2018).
losses:
  # At the usual weight of 1, this term collapses the default EEGNet's features: docs/results.md.
  mmd: {weight: 0.1}
