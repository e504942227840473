# Band alignment, mirroring and recombination, with two kinds of model. It does not change between releases.
preprocess:
  align: {name: band_alignment, per: session}
model: {name: eegnet, variant: ensemble, members: 4}
transforms:
  mirror: {optional: true}
  recombine: {segments: 12}
adapt:
  mirror_average: {optional: true}
batch: {size: 32}
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.05}
scheduler: cosine
selection: last
trainer: {max_epochs: 80, gradient_clip_val: null, check_val_every_n_epoch: 5}
stages:
  multiscale: {vote: true, model: multiscale}
  train: {vote: true}
