# For ERPs: xDAWN covariances and shrinkage LDA together.
preprocess:
  align: false
  damp_artefacts: {}
model: {name: erp}
