# PRNet on DEAP's arousal and valence: 10 folds over each subject's clips (Zoumpourlis and Patras, 2021).
include: [data/deap, recipes/ensemble-paper, methods/prnet]
data:
  ratings: {arousal: 5, valence: 5}
  sliding: [2, 0.25]
  long_events: start
  reject_annotations: false
protocol: {name: within_subject, by: clip, folds: 10, validation: 0, confounded: allow}
losses:
  pairwise_rank: {optional: false}
batch: {size: 40}
optimizer: {name: sgd, lr: 0.001, momentum: 0.9, weight_decay: 0.0005}
scheduler: constant
selection: last
trainer: {max_epochs: 20, gradient_clip_val: null}
published:
  accuracy: 0.5951
  access: none
  note: >-
    Within subject: the mean of 60.60% for arousal and 58.42% for valence. The thesis does not say that
    features were selected on training clips alone.
