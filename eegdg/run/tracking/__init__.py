"""Send a run's curves and results to W&B or TensorBoard."""
