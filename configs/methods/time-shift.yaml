# Move each training trial up to a quarter of a second earlier or later.
transforms:
  time_shift: {seconds: 0.25}
