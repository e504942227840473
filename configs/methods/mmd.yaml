# Match the feature distributions of the source domains under Gaussian kernels (Li et al., 2018).
losses:
  mmd: {weight: 0.1}
