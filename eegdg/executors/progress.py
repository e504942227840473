"""One progress display for a whole run, fed by the files that its jobs write."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from eegdg.run.run import Job

#: Seconds between two lines where the output is a file and not a terminal.
LINE_INTERVAL = 30.0


@contextmanager
def show_progress(jobs: Sequence[Job], label: str = "Training") -> Iterator[None]:
    console, meter, stop = (
        Console(stderr=True, highlight=False, markup=False),
        _Meter(jobs),
        threading.Event(),
    )
    live = console.is_terminal or console.is_jupyter
    columns = (TextColumn(label), BarColumn(), TextColumn("{task.description}"))
    bar = Progress(*columns, console=console, transient=True, auto_refresh=False, disable=not live)
    task = bar.add_task("", total=1)

    def follow() -> None:
        while not stop.wait(0.5 if live else LINE_INTERVAL):
            share, text = meter.read()
            bar.update(task, completed=share, description=text, refresh=live)
            if not live:
                console.print(f"{label}: {text}", soft_wrap=True)

    thread = threading.Thread(target=follow, daemon=True)
    if live:
        bar.start()
    else:
        console.print(f"{label}: {meter.read()[1]}", soft_wrap=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        if live:
            bar.stop()


class _Meter:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._shares = dict.fromkeys(jobs, 0.0)
        self._start, self._first = time.monotonic(), self._share()

    def read(self) -> tuple[float, str]:
        share, elapsed = self._share(), time.monotonic() - self._start
        done = sum(job.record.exists() for job in self._shares)
        text = f"{share:.0%}, {done} of {len(self._shares)} jobs done"
        if share > self._first:
            text += f", {timedelta(seconds=round(elapsed * (1 - share) / (share - self._first)))} left"
        return share, text

    def _share(self) -> float:
        for job in [job for job, share in self._shares.items() if share < 1]:
            try:
                self._shares[job] = (
                    1.0 if job.record.exists() else min(float(job.progress.read_text()), 0.999)
                )
            except (OSError, ValueError):
                continue  # not begun, or being written
        return sum(self._shares.values()) / len(self._shares)
