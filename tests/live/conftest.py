from decoding.conftest import causal_run, study  # noqa: F401
