# For resting EEG: shrinkage LDA on band powers and band covariances.
preprocess:
  # It steps aside where a person has one class, which it would remove.
  align: {name: band_alignment, per: subject, edges: [4, 8, 13, 20, 30], optional: true}
model: {name: spectral}
