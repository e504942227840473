"""Where jobs run: in this process, in workers, on several nodes or on Slurm. Begin with `execute.py`."""
