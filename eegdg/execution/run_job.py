from eegdg.execution.train_job import run_job, tidy, train_job

__all__ = ["run_job", "tidy", "train_job"]
