# Blend the statistics of feature maps between trials (Zhou et al., 2021).
transforms:
  mixstyle: {alpha: 0.1, probability: 0.5}
