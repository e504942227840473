"""scripts/fetch_test_data.py, against a server on this machine."""

import runpy
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "fetch_test_data.py"
EDF = "files/eegmmidb/1.0.0/S001/S001R04.edf"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder, and the address at which it is served."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    folder = tmp_path / "served"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield folder, f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_a_damaged_download_is_refused_and_a_second_call_carries_on(
    served, physionet, xdf_examples, tmp_path
):
    public, url = served
    shutil.copytree(xdf_examples, public, copy_function=shutil.copyfile)
    public.chmod(0o700)
    (public / EDF).parent.mkdir(parents=True)
    shutil.copyfile(physionet / "S001" / "S001R04.edf", public / EDF)
    fetch, folder = runpy.run_path(str(SCRIPT))["fetch"], tmp_path / "fetched"
    fetch.__globals__.update(
        PHYSIONET_URL=f"{url}files/eegmmidb/1.0.0/", PHYSIONET_RUNS=[([1], [4])], XDF_URL=url
    )

    (public / "minimal.xdf").write_bytes(b"damaged")
    with pytest.raises(ValueError, match="does not match"):
        fetch(folder)
    assert not (folder / "complete").exists() and not (folder / "formats/xdf/minimal.xdf").exists()

    shutil.copyfile(xdf_examples / "minimal.xdf", public / "minimal.xdf")
    edf = (public / EDF).read_bytes()
    (public / EDF).unlink()  # it is not asked for again
    fetch(folder)
    assert (folder / "complete").exists()
    assert (folder / "mne_data/MNE-eegbci-data" / EDF).read_bytes() == edf
    assert len(list(folder.glob("formats/xdf/*.xdf"))) == 3
