# P300 and other ERPs: the second after each stimulus, with xDAWN covariances and shrinkage LDA.
include: [methods/eegnet-erp, methods/erp]  # the first leaves its recipe for any network that is chosen later
task: p300
data:
  reference: null  # an average of few channels would take most of the response away
  band: [0.3, 20]
  sfreq: 100
  window: [0, 1]
  clip: true
  causal: true  # as a live stream is filtered, so that the score holds there
