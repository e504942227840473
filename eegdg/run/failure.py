"""Why a job failed, in a form that travels between processes."""

import errno
from dataclasses import dataclass

from eegdg.core.errors import RunError, UserError

_NO_ROOM = {
    errno.ENOSPC: "The disk is full. Free some space and run the same command again.",
    errno.EDQUOT: "The disk is full: your quota is used up. Free some space and run the same command again.",
    errno.EFBIG: "A file outgrew the limit on file size. Raise `ulimit -f` and run the same command again.",
}


@dataclass(frozen=True)
class Failure:
    """A `mistake` is the user's and would fail every job, so it stops the run."""

    message: str
    mistake: bool = False

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, OSError) and cause.errno in _NO_ROOM:
                return cls(_NO_ROOM[cause.errno])
            cause = cause.__cause__ or cause.__context__
        if isinstance(error, UserError | RunError):
            return cls(str(error), isinstance(error, UserError))
        return cls(f"{type(error).__name__}: {error}")
