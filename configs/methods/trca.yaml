# For phase-locked SSVEP: ensemble task-related component analysis (Nakanishi et al., 2018).
preprocess:
  align: false
model: {name: trca}
