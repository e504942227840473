from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from eegdg import UserError
from eegdg.data.io.download import failing_fast


def test_only_our_own_thread_is_stopped(server, tmp_path):
    send = requests.Session.send
    with pytest.raises(UserError, match="does not answer"), failing_fast("Study", tmp_path):
        with ThreadPoolExecutor() as pool:
            assert pool.submit(requests.get, f"{server.url}theirs").result().status_code == 503
        assert requests.Session.send is send
        requests.get(f"{server.url}ours")
    assert server.asked == [("GET", "/theirs"), ("HEAD", "/ours")]
