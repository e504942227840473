"""`--executor=slurm`."""
