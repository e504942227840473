# An autoencoder trained on reconstruction, triplet and class losses together (Autthasan et al., 2022).
model: {name: min2net}
losses:
  reconstruction: {weight: 0.5}
  triplet: {weight: 0.5, margin: 1.0}
batch: {size: 100}
optimizer: {name: adam, lr: 0.001}
scheduler: constant
selection: {name: best, metric: loss, patience: 20}
trainer: {max_epochs: 200, gradient_clip_val: null}
