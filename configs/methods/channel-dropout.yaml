# Zero a random tenth of each training trial's channels.
transforms:
  channel_dropout: {probability: 0.1}
