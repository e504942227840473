# For ERPs: four EEGNets on trials whose artefacts are damped, with classes weighed alike.
preprocess:
  align: false
  damp_artefacts: {}
model: {name: eegnet, variant: stock, members: 4, kernel: 32, dropout: 0.5, input_dropout: 0.2}
class_weights: balanced
batch: {size: 64}
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.05}
scheduler: cosine
selection: last
trainer: {max_epochs: 15, gradient_clip_val: null}
