# Align each test trial by the mean of the trials so far, so that no later trial is read.
adapt:
  running_alignment: {optional: true}
