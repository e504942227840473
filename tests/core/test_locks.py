import errno
import fcntl
import socket
import subprocess
import sys

import pytest

from eegdg.runtime import locks
from eegdg.runtime.locks import Timeout, exclusive

LEASE = 0.3
#: Takes the lease, and dies with it.
KILLED = f"""
import os, sys, filelock
lease = filelock.SoftFileLease(sys.argv[1], lease_duration={LEASE})
lease.acquire()
os._exit(1)
"""


def remove_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no flock on this file system")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "LEASE", LEASE)


@pytest.mark.parametrize("code", [None, errno.ENOLCK])
def test_a_live_holder_keeps_the_lock_until_it_lets_go(code, tmp_path, monkeypatch):
    if code:
        remove_flock(monkeypatch, code)
    with exclusive(tmp_path / ".lock"), pytest.raises(Timeout), exclusive(tmp_path / ".lock", wait=False):
        pass
    with exclusive(tmp_path / ".lock", wait=False):
        assert (tmp_path / ".lock.lease").exists() == bool(code)


def test_without_flock_the_lock_of_a_job_killed_on_another_node_is_taken_over(tmp_path, monkeypatch):
    remove_flock(monkeypatch, errno.ENOSYS)
    lease = tmp_path / ".lock.lease"
    subprocess.run([sys.executable, "-c", KILLED, lease])
    assert socket.gethostname() in lease.read_text()
    lease.write_text(left := lease.read_text().replace(socket.gethostname(), "another-node"))
    with exclusive(tmp_path / ".lock", wait=False):
        assert lease.read_text() != left
