# For ERPs: xDAWN covariances and shrinkage LDA together. The default of tasks/p300.
preprocess:
  align: false
  damp_artefacts: {}
model: {name: erp}
