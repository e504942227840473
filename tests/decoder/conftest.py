import pytest
from decoder.study import fit_study, save_study
from filelock import FileLock


@pytest.fixture(scope="session")
def study(common_tmp):
    """A folder with the recordings `S<subject>R<run>.fif` of five people. The fifth is in no run."""
    folder = common_tmp / "decoding-study"
    with FileLock(common_tmp / "decoding-study.lock"):
        if not folder.exists():
            save_study(folder)
    return folder


def _shared_run(study, name, **overrides):
    with FileLock(study.parent / f"{name}.lock"):
        return fit_study(study, study.parent / name, final=True, **overrides).path


@pytest.fixture(scope="session")
def run(study):
    return _shared_run(study, "decoding-run")


@pytest.fixture(scope="session")
def causal_run(study):
    return _shared_run(study, "decoding-causal-run", data__causal=True)
