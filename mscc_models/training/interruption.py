"""Ctrl-C, or a scheduler's SIGTERM, held back until a run has saved its checkpoint."""

import signal
import threading
from typing import Any


class Interruption:
    """Notes the first signal, and passes it on at the end. A second one acts at once."""

    def __init__(self) -> None:
        self.signal = 0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._handlers[number] = signal.signal(number, self._note)

    def __exit__(self, *_: object) -> None:
        self._restore()
        if self.signal:
            signal.raise_signal(self.signal)

    def _note(self, number: int, _: object) -> None:
        self.signal = number
        self._restore()

    def _restore(self) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
