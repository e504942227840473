"""A lock between processes that a killed holder cannot leave taken, on any file system."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

__all__ = ["Timeout", "exclusive"]

#: Seconds after which a lease that its holder has stopped renewing may be taken over.
LEASE = 30.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def exclusive(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold the lock file `path`. Without `wait`, raise `Timeout` if a live process holds it.

    The system frees an flock when its holder dies. Some cluster file systems have no flock, and there the
    lock is a lease: a holder on another machine counts as dead after `LEASE` seconds without renewing it.
    """
    held: AbstractContextManager[object]
    try:
        held = FileLock(path, fallback_to_soft=False).acquire(timeout=-1 if wait else 0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lease = SoftFileLease(path.with_name(f"{path.name}.lease"), lease_duration=LEASE)
        held = lease.acquire(timeout=-1 if wait else 1.5 * LEASE, poll_interval=LEASE / 60)
    with held:
        yield
