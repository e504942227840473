# Adapt to the unlabelled test trials with a global and class-wise domain classifiers (Hong et al., 2021).
model: {name: shallow}
losses:
  joint_adversarial: {weight: 1.0}
optimizer: {name: adam, lr: 0.0002}
scheduler: constant
selection: best
trainer: {gradient_clip_val: null}
