# Average eight models, each trained on 85% of the training subjects (Breiman, 1996).
bagging: {models: 8, fraction: 0.85}
