# The recommended network with no frequency bands. It is the default for trials whose rate is not known.
include: [methods/recommended]
preprocess:
  align: {name: riemannian}
stages: false
