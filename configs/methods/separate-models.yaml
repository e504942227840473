# Average eight models, each trained on all the training data.
bagging: {models: 8, fraction: 1.0}
