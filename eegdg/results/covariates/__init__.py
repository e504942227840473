"""What covariates and the files themselves tell of a label, and what the EEG adds to that."""
