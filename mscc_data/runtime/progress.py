"""Progress reports and warnings.

Both depend on the `mscc` logger, so a program that uses mscc decides what is shown.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from mscc_data.note import Note
from mscc_data.runtime.text import for_terminal

log = logging.getLogger("mscc")

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Report the progress of the work that is done inside a `with` block.

    A terminal gets a bar with the remaining time, and a log file gets plain lines. Nothing is
    shown unless the `mscc` logger is enabled for the INFO level, as it is in the commands.

    Parameters
    ----------
    label
        The name of the work, such as ``"Checking"``.
    total
        The number of items to process.
    unit
        What the items are, in the plural, such as ``"shards"``.

    Yields
    ------
    Callable
        A function to call with the number of items that were finished since its last call.
    """
    if total == 0 or not log.isEnabledFor(logging.INFO):
        yield lambda amount: None
    elif sys.stderr.isatty():
        with _progress_bar(label, total, unit) as advance:
            yield advance
    else:
        yield _progress_logger(label, total, unit)


@contextmanager
def _progress_bar(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Show a progress bar on standard error, and yield the function that advances the bar."""
    from rich import progress as rich_progress
    from rich.console import Console

    columns = (
        rich_progress.TextColumn("{task.description}", markup=False),
        rich_progress.BarColumn(),
        rich_progress.MofNCompleteColumn(),
        rich_progress.TextColumn(unit),
        rich_progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    console = Console(stderr=True)
    with rich_progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(for_terminal(label), total=total)
        yield lambda amount: bar.advance(task, amount)


def _progress_logger(label: str, total: int, unit: str) -> Callable[[int], None]:
    """Return a function that counts finished items, and logs a line at intervals and at the end."""
    start_time = time.monotonic()
    last_line_time = start_time
    done = 0

    def advance(amount: int) -> None:
        nonlocal done, last_line_time
        done += amount
        now = time.monotonic()
        elapsed = now - start_time
        if done >= total and amount:
            log.info("%s: %d of %d %s in %.1f s", label, done, total, unit, elapsed)
        elif done and now - last_line_time >= _SECONDS_BETWEEN_LINES:
            remaining = timedelta(seconds=round(elapsed * (total - done) / done))
            log.info("%s: %d of %d %s, %s left", label, done, total, unit, remaining)
            last_line_time = now

    return advance


def log_warnings(messages: Iterable[str]) -> None:
    """Log each message as a warning, with a full stop added."""
    for message in messages:
        log.warning("%s.", message)


def log_note(subject: object, note: Note) -> None:
    """Write a note about a file or a scene to the `mscc` logger, at the note's level."""
    level = logging.WARNING if note.level == "warning" else logging.INFO
    log.log(level, "%s: %s.", subject, note.text)
