"""Progress and notices. Both go through the `mscc` logger, so a program decides what shows."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from mscc_data.runtime.text import for_terminal

log = logging.getLogger("mscc")

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each amount done.

    A terminal gets a bar with the time left, and a log file gets plain lines. Nothing shows
    unless the `mscc` logger is at the INFO level, as it is in the commands.
    """
    if total == 0 or not log.isEnabledFor(logging.INFO):
        yield lambda amount: None
    elif sys.stderr.isatty():
        with _bar(label, total, unit) as advance:
            yield advance
    else:
        yield _lines(label, total, unit)


@contextmanager
def _bar(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TextColumn(unit),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with bars.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(for_terminal(label), total=total)
        yield lambda amount: bar.advance(task, amount)


def _lines(label: str, total: int, unit: str) -> Callable[[int], None]:
    start = last_line = time.monotonic()
    done = 0

    def advance(amount: int) -> None:
        nonlocal done, last_line
        done += amount
        now = time.monotonic()
        if done >= total and amount:
            log.info("%s: %d of %d %s in %.1f s", label, done, total, unit, now - start)
        elif done and now - last_line >= _SECONDS_BETWEEN_LINES:
            left = timedelta(seconds=round((now - start) * (total - done) / done))
            log.info("%s: %d of %d %s, %s left", label, done, total, unit, left)
            last_line = now

    return advance


def warn_of(findings: Iterable[str]) -> None:
    """Give each as a warning."""
    for finding in findings:
        log.warning("%s.", finding)
