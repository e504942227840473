import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("EEGDG_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def server(monkeypatch):
    """A loopback server for `files` (bytes by path), which notes what it is `asked`.

    It is also the proxy, so a request meant for any other host ends here too, and fails.
    """

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            http.asked.append((self.command, self.path))
            if http.silent:
                done.wait()
                return
            body = http.files.get(self.path)
            self.send_response(503 if not http.files or self.command == "CONNECT" else 200 if body else 404)
            self.send_header("Content-Length", str(len(body or b"")))
            self.end_headers()
            self.wfile.write(body if body and self.command == "GET" else b"")

        do_GET = do_HEAD = do_CONNECT = answer

        def log_message(self, *arguments):
            pass

    http, done = ThreadingHTTPServer(("127.0.0.1", 0), Handler), threading.Event()
    http.files, http.asked, http.silent = {}, [], False
    http.url = f"http://127.0.0.1:{http.server_port}/"
    for key, value in {"http_proxy": http.url, "https_proxy": http.url, "no_proxy": "127.0.0.1"}.items():
        monkeypatch.setenv(key, value)
        monkeypatch.setenv(key.upper(), value)
    threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
    yield http
    done.set()
    http.shutdown()
    http.server_close()


@pytest.fixture
def mne_data(tmp_path, monkeypatch, cache, server):
    """An empty data folder, with an empty cache and no way out of this machine."""
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "mne_data"))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    return tmp_path / "mne_data"
