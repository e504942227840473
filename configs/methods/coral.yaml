# Match the feature means and covariances of the source domains (Sun and Saenko, 2016).
losses:
  coral: {weight: 1.0}
