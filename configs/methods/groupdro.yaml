# Give more weight to the source domains with a high loss (Sagawa et al., 2020).
losses:
  groupdro: {eta: 0.01}
