# Train only a new last layer on the features of a pretrained network. Add --init and the model.
method_name: linear-probe
init: {freeze: true, new_head: true}
optimizer: {name: adamw, lr: 0.01, weight_decay: 0.05}
trainer: {max_epochs: 30}
