# For ERPs: logistic regression on xDAWN covariances in their tangent space (Barachant and Congedo, 2014).
preprocess:
  align: false
  damp_artefacts: {}
model: {name: xdawn}
