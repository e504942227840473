# Blend pairs of trials from different domains, and their labels (Zhang et al., 2018).
transforms:
  mixup: {alpha: 0.2, partners: other_domain}
