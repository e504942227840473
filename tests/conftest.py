import os
import subprocess
from pathlib import Path

import pytest
from filelock import FileLock

SHARED = Path(__file__).parents[2] / "shared" / "data"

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
    if not SHARED.is_dir():
        pytest.skip("the real recordings are not in ../shared/data")
    return SHARED


@pytest.fixture(scope="session")
def physionet_root(shared_data, common_tmp):
    """The real PhysioNet recordings, in the layout of MNE's data folder."""
    root = common_tmp / "mne_data"
    with FileLock(common_tmp / "mne_data.lock"):
        if not root.exists():
            subprocess.run([shared_data / "unpack", root], check=True, capture_output=True)
    return root


@pytest.fixture
def physionet(physionet_root, monkeypatch):
    """Point MNE_DATA at the real recordings, and give the folder that holds S001 and the others."""
    monkeypatch.setenv("MNE_DATA", str(physionet_root))
    return physionet_root / "MNE-eegbci-data" / "files" / "eegmmidb" / "1.0.0"
