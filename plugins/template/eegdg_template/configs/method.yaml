# A band-power network with random channel gains and compact classes.
model: {name: template_power}
transforms:
  template_gain: {spread: 0.1}
losses:
  template_compactness: {weight: 0.1}
