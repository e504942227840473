# Train all of a pretrained network under a new last layer, earlier layers more slowly. Add --init and the model.
method_name: fine-tune
init: {rate: 0.1, layer_decay: 0.75, new_head: true}
optimizer: {name: adamw, lr: 0.005, weight_decay: 0.05}
trainer: {max_epochs: 30}
