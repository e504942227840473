# Prefer steps on one source domain that also help another (Li et al., 2018).
update: {name: mldg, beta: 1.0, inner_lr: 0.01}
