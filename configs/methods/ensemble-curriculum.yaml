# Seven small networks, each drawn to its own subjects and taught by the others (Zoumpourlis and Patras, 2024).
model: {members: 7}
losses:
  curriculum: {weight: "${oc.select:model.members,1}"}  # the number of members
  ensemble_distillation: {weight: 0.7}
