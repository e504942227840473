# For SSVEP: filter-bank canonical correlation (Chen et al., 2015).
preprocess:
  align: false
model: {name: fbcca}
