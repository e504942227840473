# Resting EEG with a label for each person or recording: 4 s windows, band powers and band covariances.
include: [methods/spectral]
task: diagnosis
data:
  reference: null  # an average would empty a cap of few channels
  notch: [50, 60]  # mains hum differs between clinics, and so often between groups
  band: [1, 45]
  sfreq: 100
  window: null
  sliding: [4, 4]
# For a network that is chosen later.
class_weights: balanced
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.05}
scheduler: cosine
trainer: {max_epochs: 30, gradient_clip_val: null}
