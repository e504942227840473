# Move the batch norms' statistics towards the test trials so far (Li et al., 2018).
adapt:
  adabn: {optional: true}
