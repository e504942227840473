# An MLP on band powers that also learns to rank pairs of trials (Zoumpourlis and Patras, 2021).
preprocess:
  align: false
  band_power: {asymmetry: true}
  fisher_select: {count: 100}
  standardise: {}
model: {name: mlp, hidden: [128, 128]}
losses:
  pairwise_rank: {weight: 1.0, tolerance: 0.25, optional: true}
