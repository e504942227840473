# Euclidean alignment, and new trials made from time slices of real ones (Rodrigues et al., 2024).
preprocess:
  align: {name: euclidean, per: run}
transforms:
  recombine: {segments: 12}
