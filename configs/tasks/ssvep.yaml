# SSVEP: classes named by their stimulus frequencies, and perhaps rest, with a trained filter-bank model.
include: [methods/ssvep]
task: ssvep
data:
  reference: null  # an average of occipital channels would take most of the response away
  notch: [50, 60]  # mains hum would pass for a harmonic of 10, 12, 15 or 20 Hz
  band: [4, null]
  sfreq: 200
  clip: cues
# For a network that is chosen later.
batch: {size: 32}
class_weights: balanced
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.05}
scheduler: cosine
trainer: {max_epochs: 60, gradient_clip_val: null}
