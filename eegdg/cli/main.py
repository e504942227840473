"""Choose the command, and turn errors into one message and an exit status."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from eegdg.core.errors import RunError, UserError, unknown
from eegdg.core.notices import NOTES, Notice, sent_to
from eegdg.core.version import __version__

#: Each command is the module of that name in `commands`, imported only when it is asked for.
COMMANDS = {
    "fit": "train and score a method",
    "compare": "test whether runs differ, with tables and plots",
    "sweep": "choose settings per fold, on validation data",
    "benchmark": "run a whole study: datasets by methods by seeds",
    "figures": "draw what a finished run has learned",
    "audit": "say what a score is made of, with control models",
    "predict": "apply a decoder to new recordings",
    "evaluate": "score a decoder on labelled recordings, also as it is used live",
    "calibrate": "make a personal decoder from a short recording",
    "live": "decode a Lab Streaming Layer stream as it arrives",
    "replay": "play a recording as such a stream",
    "export": "write a decoder's network as ONNX",
    "inspect": "show what is in recordings, and what looks wrong",
    "prepare": "fill the cache, for machines with no network",
    "cache": "show what the cache holds, or empty it",
    "list": "show the plugins, shipped configs and config keys",
    "explain": "print the cause of a warning, and its fix",
}
#: These go on for long, so they print each warning as it comes. The others sum theirs up when they end.
_LASTING = ("fit", "sweep", "benchmark", "live", "replay")


def main(argv: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if argv is None else argv
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(_usage())
        return 0
    if arguments[0] == "--version":
        print(f"eegdg {__version__}")
        return 0
    try:
        if arguments[0] not in COMMANDS:
            raise unknown("command", arguments[0], COMMANDS)
        with _printing_warnings(at_once=arguments[0] in _LASTING):
            return import_module(f"eegdg.cli.commands.{arguments[0]}").run(arguments[1:])
    except UserError as error:
        return _fail(str(error), 2)
    except RunError as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        return _fail("Stopped. Finished work is kept, and the same command carries on.", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return _fail("The disk is full. Free some space and run the same command again.", 1)
        if error.filename is None:
            raise
        return _fail(f"{error.filename}: {error.strerror}.", 2)


@contextmanager
def _printing_warnings(at_once: bool) -> Iterator[None]:
    """Print the warnings that are raised within the block, also if it fails."""
    raised: list[Notice] = []

    def receive(notice: Notice) -> None:
        from eegdg.report.warning_lines import warning_line

        if notice.kind in NOTES:
            return
        raised.append(notice)
        if at_once:
            print(warning_line(notice), file=sys.stderr)

    try:
        with sent_to(receive):
            yield
    finally:
        if raised:
            from eegdg.report.warning_lines import WHERE_TO_LOOK, warning_lines

            print(WHERE_TO_LOOK if at_once else "\n".join(warning_lines(raised)), file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"eegdg: {message}", file=sys.stderr)
    return status


def _usage() -> str:
    commands = "".join(f"\n  {name:<11}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: eegdg COMMAND ...\n\nEEG decoders that work on a new person or a new day.\n\n"
        f"commands:{commands}\n\n`eegdg COMMAND --help` says more. To begin: eegdg fit --out runs/demo"
    )
