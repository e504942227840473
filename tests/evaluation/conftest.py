from decoder.conftest import causal_run, study  # noqa: F401
