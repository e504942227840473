# Seven small networks, each drawn to its own subjects and taught by the others (Zoumpourlis and Patras, 2024).
model: {members: 7}
losses:
  curriculum: {weight: 7}
  ensemble_distillation: {weight: 0.7}
