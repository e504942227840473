"""Changes to training batches."""
