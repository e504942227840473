"""From a config to jobs, an executor and a run folder."""
