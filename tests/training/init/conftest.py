from decoding.conftest import run, study  # noqa: F401
