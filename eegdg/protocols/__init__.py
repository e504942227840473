"""Ways to split the trial table into folds."""
