# Lower the entropy of each test trial after it is scored (Wang et al., 2021).
adapt:
  tent: {optional: true, lr: 0.0001}  # at the plugin's own 0.01, the default EEGNet drifts towards one class
