# The base on which every method stacks: one EEGNet on aligned trials. A run that chooses no method gets methods/recommended.
method_name: null
data: {name: simulated}
protocol: {name: cross_subject}
domains: {by: auto, blocks: null}
preprocess:
  align: {name: riemannian, per: session, optional: true}
model: {name: eegnet, variant: ensemble}
init: null
bagging: {models: 1, fraction: 1.0}
transforms: {}
losses: {}
class_weights: null
update: null
adapt: {}
batch: {size: 32, domains: null, steps_per_epoch: null, balance: false}
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.5}
scheduler: {name: cosine}
selection: {name: last}
trainer: {max_epochs: 80, devices: 1, gradient_clip_val: null, gradient_clip_algorithm: value}
stages: {}
metric: auto
metrics: {}
task: null
seeds: [0]
final: false
published: null
logger: {name: csv}
executor: {name: local}
jobs: auto
threads: 1
memory: null
cache: null
