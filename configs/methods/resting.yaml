# For resting EEG: a committee of discriminants on band powers and band covariances. The default of tasks/diagnosis.
preprocess:
  # It steps aside where a person has one class, which it would remove.
  align: {name: band_alignment, per: subject, edges: [4, 8, 13, 20, 30], optional: true}
model: {name: resting}
