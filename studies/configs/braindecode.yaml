# The optimiser, schedule and batch size of braindecode's example of trial-wise decoding. That example stops after
# a few epochs to save time. Here each fold gets 3,000 steps, so that a small set is not under-trained.
include: [plain.yaml]
batch: {size: 64, steps_per_epoch: 100}
optimizer: {name: adamw, lr: 0.000625, weight_decay: 0}
scheduler: cosine
selection: last
trainer: {max_epochs: 30, gradient_clip_val: null}
