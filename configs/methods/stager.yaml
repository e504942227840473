# For sleep: a small network on each epoch's spectral and waveform features. The default of tasks/sleep.
preprocess:
  align: false  # it would take away the size of the slow waves, and would need the whole night first
model: {name: stager}
