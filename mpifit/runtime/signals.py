"""SIGTERM, SIGUSR1 and Ctrl-C, turned into an orderly stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpifit.errors import Stopped


class Signals:
    """Remembers the first signal. With ``interrupt`` set, it also raises Stopped in the main thread."""

    def __init__(self) -> None:
        self.received: str | None = None
        self.interrupt = False
        self._previous: dict[int, Any] = {}
        # Python lets no other thread install handlers.
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGTERM, signal.SIGUSR1, signal.SIGINT:
                self._previous[number] = signal.signal(number, self._handle)

    def error(self) -> Stopped:
        return Stopped(f"stopped by {self.received}. Run the same command again to resume.")

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """While a run is going, it must choose its own moment to stop."""
        interrupt, self.interrupt = self.interrupt, False
        try:
            yield
        finally:
            self.interrupt = interrupt

    def restore(self) -> None:
        self.interrupt = False
        while self._previous:
            number, handler = self._previous.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, _frame: object) -> None:
        # A launcher may pass on a signal that the scheduler sent to this rank too.
        if self.received is None:
            self.received = signal.Signals(number).name
            if self.interrupt:
                raise self.error()
