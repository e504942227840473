# For SSVEP: canonical correlation with each stimulus frequency's sinusoids (Lin et al., 2007).
preprocess:
  align: false
model: {name: cca}
