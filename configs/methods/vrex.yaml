# Penalise the variance of the source domains' losses (Krueger et al., 2021).
losses:
  vrex: {penalty: 1.0, warmup: 500}
