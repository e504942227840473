# For ERPs: shrinkage LDA on mean amplitudes in 40 ms bins (Blankertz et al., 2011).
preprocess:
  align: false
  damp_artefacts: {}
model: {name: shrinkage_lda}
