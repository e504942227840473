"""One progress display for a whole run, fed by the files that its jobs write."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from eegdg.run.run import Job

#: Seconds between two lines where the output is a file and not a terminal.
LINE_INTERVAL = 30.0


@contextmanager
def show_progress(jobs: Sequence[Job], label: str) -> Iterator[None]:
    """Show a bar while the block runs, or print a line now and then where a bar cannot be redrawn."""
    console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
    redraws = console.is_terminal or console.is_jupyter
    columns = (TextColumn(label), BarColumn(), TextColumn("{task.description}"))
    bar = Progress(*columns, console=console, transient=True, auto_refresh=False, disable=not redraws)
    row = bar.add_task("", total=1)
    meter = _Meter(jobs)
    stop = threading.Event()

    def show() -> None:
        share, text = meter.read()
        if redraws:
            bar.update(row, completed=share, description=text, refresh=True)
        else:
            console.print(f"{label}: {text}")

    def keep_showing() -> None:
        while not stop.wait(0.5 if redraws else LINE_INTERVAL):
            show()

    with bar if redraws else nullcontext():
        show()
        thread = threading.Thread(target=keep_showing, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


class _Meter:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._shares = dict.fromkeys(jobs, 0.0)
        self._start = time.monotonic()
        self._share_at_start = self._share()

    def read(self) -> tuple[float, str]:
        """Return the share of the work that is done, and a line about it."""
        share = self._share()
        done = sum(each == 1 for each in self._shares.values())
        text = f"{share:.0%}, {done} of {len(self._shares)} jobs done"
        if share > self._share_at_start:
            seconds_for_all = (time.monotonic() - self._start) / (share - self._share_at_start)
            text += f", {timedelta(seconds=round(seconds_for_all * (1 - share)))} left"
        return share, text

    def _share(self) -> float:
        for job, share in self._shares.items():
            if share == 1 or job.finished:
                self._shares[job] = 1.0
            else:
                with suppress(OSError, ValueError):  # not begun, or being written
                    self._shares[job] = min(float(job.progress.read_text()), 0.999)
        return sum(self._shares.values()) / len(self._shares)
