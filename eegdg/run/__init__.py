"""From a config to a plan, its jobs and their results. Nothing here starts a job."""
