"""Steps between the trials and the model."""
