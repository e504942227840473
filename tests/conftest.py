import os
import shutil
import subprocess
from pathlib import Path

import pytest
from filelock import FileLock

SHARED = Path(__file__).parents[2] / "shared" / "data"
FETCHED = Path(__file__).parents[1] / ".test-data"

os.environ.setdefault("OMP_NUM_THREADS", "1")
# The tests already fill the cores, so `jobs: auto` is to start no workers unless a test asks for them.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
os.environ["WANDB_MODE"] = "offline"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
# A run's report then draws no chart, which would take longer than the fit.
os.environ.setdefault("EEGDG_FIGURES", "none")


@pytest.fixture(scope="session")
def common_tmp(tmp_path_factory):
    """A temporary folder that all of xdist's workers share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def private_cache(common_tmp):
    os.environ["EEGDG_CACHE"] = str(common_tmp / "cache")


@pytest.fixture(scope="session")
def shared_data():
    """Real recordings that scripts/fetch-test-data does not download."""
    if not SHARED.is_dir():
        pytest.skip("these recordings are only in ../shared/data")
    return SHARED


@pytest.fixture(scope="session")
def public_data():
    """The folder with the public recordings."""
    if (FETCHED / "complete").is_file():
        return FETCHED
    if not SHARED.is_dir():
        pytest.skip("run scripts/fetch-test-data to download the public recordings")
    return SHARED


@pytest.fixture(scope="session")
def xdf_examples(public_data):
    return public_data / "formats" / "xdf"


@pytest.fixture(scope="session")
def physionet_root(public_data, common_tmp):
    """The real PhysioNet recordings, in the layout of MNE's data folder."""
    root = common_tmp / "mne_data"
    with FileLock(common_tmp / "mne_data.lock"):
        if root.exists():
            return root
        if public_data == FETCHED:
            shutil.copytree(FETCHED / "mne_data", root)
        else:
            subprocess.run([SHARED / "unpack", root], check=True, capture_output=True)
    return root


@pytest.fixture
def physionet(physionet_root, monkeypatch):
    """Point MNE_DATA at the real recordings, and give the folder that holds S001 and the others."""
    monkeypatch.setenv("MNE_DATA", str(physionet_root))
    return physionet_root / "MNE-eegbci-data" / "files" / "eegmmidb" / "1.0.0"
