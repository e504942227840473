# What every run starts from: one EEGNet on aligned trials, with the ensemble paper's recipe.
data: {name: simulated}
protocol: {name: cross_subject}
domains: {by: auto, blocks: null}
preprocess:
  align: {name: riemannian, per: session}
model: {name: eegnet, variant: ensemble}
init: null
bagging: {models: 1, fraction: 1.0}
transforms: {}
losses: {}
class_weights: null
update: null
adapt: {}
batch: {size: 64, domains: null, steps_per_epoch: null, balance: false}
optimizer: {name: sgd, lr: 0.01, momentum: 0.9, weight_decay: 0.01}
scheduler: {name: step, milestones: [0.5], factor: 0.2}
selection: {name: best}
trainer: {max_epochs: 120, devices: 1, gradient_clip_val: 0.1, gradient_clip_algorithm: value}
stages: {}
metric: auto
metrics: {}
task: null
seeds: [0]
final: false
published: null
logger: {name: csv}
executor: {name: local}
jobs: 1
threads: 1
memory: null
cache: null
