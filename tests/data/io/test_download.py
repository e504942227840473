import re
import shutil
import ssl
import subprocess

import pytest
from dataset_files import write

from eegdg import UserError
from eegdg.datasets.public.download import trouble_with
from eegdg.datasets.public.motor_imagery import BNCI2014004


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_bad_certificate_is_named_and_can_be_trusted(server, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    subject = ["-subj", "/CN=study", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    accept = server.get_request
    server.get_request = lambda: (context.wrap_socket((pair := accept())[0], server_side=True), pair[1])
    server.files["/a"], url = b"eeg", server.url.replace("http:", "https:") + "a"
    assert re.search(r"self.signed.*REQUESTS_CA_BUNDLE", trouble_with(url))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert trouble_with(url) == ""


@pytest.mark.slow
def test_the_files_in_moabbs_own_store_are_used(mne_data, server, monkeypatch):
    from moabb.datasets import BNCI2014_004

    store = mne_data / "NEMAR" / BNCI2014_004.nemar_id / "sourcedata"
    store.mkdir(parents=True)
    for path in write("bnci2014_004", mne_data.with_name("elsewhere"), [1], trials=4).rglob("*.mat"):
        path.rename(store / path.name)
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    with pytest.raises(UserError, match=r"needs B01T\.mat"):
        BNCI2014004(subjects="1").load()
    server.asked.clear()
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER")
    assert (len(BNCI2014004(subjects="1").load()), server.asked) == (20, [])
