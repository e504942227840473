# For a value: ridge regression on band powers and band covariances, unaligned. The default of tasks/regression.
preprocess:
  align: false
model: {name: ridge}
