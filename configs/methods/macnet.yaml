# Adapt to the unlabelled test trials by domain mixing and a signal-covariance contrast (Asgarian, 2023).
model: {name: shallow, filters: 24, dropout: 0.6, embedding: 136}
transforms:
  signal_mixture: {alpha: 2.0}
losses:
  domain_adversarial: {weight: 1.0}
  domain_mixup: {weight: 1.0, embedding: true}
  # The thesis has 1, at which this term's gradient outweighs the cross-entropy's: docs/methods/papers.md.
  contrastive: {weight: 0.1, temperature: 0.07}
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.01}
scheduler: constant
selection: best
trainer: {gradient_clip_val: null}
