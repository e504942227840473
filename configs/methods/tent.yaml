# Lower the entropy of each test trial after it is scored (Wang et al., 2021).
adapt:
  tent: {optional: true, lr: 0.0001}
