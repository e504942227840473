# One EEGNet with plain cross-entropy on the pooled training data: the base, with nothing added.
model: {name: eegnet}
