from decoder.conftest import run, study  # noqa: F401
