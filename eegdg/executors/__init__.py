"""Run a plan's jobs: in this process, in workers or on Slurm. Importing this package imports no torch."""
