# Train with the most used features hidden (Huang et al., 2020).
losses:
  rsc: {weight: 1.0}
