"""Delay Ctrl-C, or a job scheduler's SIGTERM, until a run has saved its checkpoint."""

import signal
import threading
from typing import Any


class DeferredSignals:
    """A context manager that records the first SIGINT or SIGTERM, and raises it again on exit.

    A second signal acts at once. A signal for which the program has its own handler is left alone.

    Attributes
    ----------
    received
        The number of the signal that has arrived, or 0 if none has.
    """

    def __init__(self) -> None:
        self.received = 0
        self._previous_handlers: dict[int, Any] = {}

    def __enter__(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            return  # Python lets only the main thread set a handler.
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                self._previous_handlers[number] = signal.signal(number, self._record_signal)

    def __exit__(self, *_: object) -> None:
        self._restore_handlers()
        if self.received:
            signal.raise_signal(self.received)

    def _record_signal(self, number: int, _frame: object) -> None:
        self.received = number
        self._restore_handlers()

    def _restore_handlers(self) -> None:
        for number, handler in self._previous_handlers.items():
            signal.signal(number, handler)
