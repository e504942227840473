# Hide the source domain from an adversarial classifier (Ganin et al., 2016).
losses:
  dann: {against: sources}
