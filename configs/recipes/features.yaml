# The default for feature vectors, which the networks for signals cannot take: an MLP on standardised values.
method_name: mlp
preprocess:
  align: false
  standardise: {}
model: {name: mlp}
