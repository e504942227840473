# The training recipe of the ensemble paper (Zoumpourlis and Patras, 2024). Every papers/* config starts from it.
data: {clean: false}
preprocess:
  align: {name: riemannian, per: session, damping: 0.0, optional: false}
model: {name: eegnet, variant: ensemble}
batch: {size: 64}
optimizer: {name: sgd, lr: 0.01, momentum: 0.9, weight_decay: 0.01}
scheduler: {name: step, milestones: [0.5], factor: 0.2}
selection: {name: best}
trainer: {max_epochs: 120, gradient_clip_val: 0.1, gradient_clip_algorithm: value}
