# Whiten each training trial between its session's mean covariance and its own (Zoumpourlis and Patras, 2022).
transforms:
  covmix: {alpha_max: 1.0}
