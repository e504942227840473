from decoder.conftest import run, study  # noqa: F401
from offline_hub import offline_hub  # noqa: F401
