# For SSVEP: a trained sum of CCA, peak and TRCA scores, with a rest class. The default of tasks/ssvep.
preprocess:
  align: false
model: {name: ssvep}
