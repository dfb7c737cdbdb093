"""The compute threads of one rank."""

import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from mpifit.errors import Stopped
from mpifit.runtime import winners
from mpifit.runtime.codec import decode, encode
from mpifit.runtime.messages import Done, Order, Report, Saved, failure
from mpifit.runtime.tasks import Context, Host, Result

# How long a stop waits for tasks to reach a safe point. Those that do not are left behind.
GRACE_SECONDS = 3.0


class Pool(Host):
    """Runs orders in turn and collects reports for the rank's main thread, which alone uses MPI."""

    def __init__(self, rank: int, threads: int, shared: Any, seed: int) -> None:
        self.winners: winners.Winners = {}
        self.borrowed = 0  # threads, for the running tasks to share
        self._running = 0
        self._rank = rank
        self._threads = threads
        self._shared = shared
        self._seed = seed
        self._changed = threading.Condition(threading.Lock())
        self._waiting: deque[Order] = deque()
        self._reports: deque[Report] = deque()
        # Rung by releasing it. Not a SimpleQueue, whose get can overrun a short timeout and never return.
        self._bell = threading.Lock()
        self._started = 0
        self._give_up_at = 0.0

    @property
    def load(self) -> int:
        """The number of tasks running or waiting."""
        return self._running + len(self._waiting)

    @property
    def drained(self) -> bool:
        """Whether a halted pool has made every report that is worth waiting for."""
        return self.stopping and (self._running == 0 or time.monotonic() > self._give_up_at)

    def submit(self, orders: Iterable[Order]) -> None:
        with self._changed:
            self._waiting.extend(orders)
            self._changed.notify(len(self._waiting))
            wanted = min(self._threads, self.load)
        while self._started < wanted:
            # A daemon, so that a task that never checks cannot keep a stopped run alive.
            threading.Thread(target=self._work, name=f"mpifit-{self._started}", daemon=True).start()
            self._started += 1

    def give_back(self) -> list[str]:
        """Drop the tasks for which no thread is free, and return their keys."""
        with self._changed:
            return [self._waiting.pop().task.key for _ in range(self.load - self._threads)]

    def halt(self) -> None:
        """Start nothing more, and have running tasks stop at their next safe point."""
        with self._changed:
            if not self.stopping:
                self.stopping = True
                self._give_up_at = time.monotonic() + GRACE_SECONDS
            self._waiting.clear()
            self._changed.notify_all()

    def wait(self, seconds: float) -> None:
        """Sleep, but no longer than until a report cannot wait."""
        self._bell.acquire(timeout=seconds)

    def take_reports(self) -> list[Report]:
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def threads_per_task(self) -> int:
        return max(1, (self._threads + self.borrowed) // max(1, self.load))

    def keep(self, key: str, state: Result) -> None:
        self._reports.append(Saved(key, encode(state)))
        self._ring()

    def _ring(self) -> None:
        with suppress(RuntimeError):
            self._bell.release()

    def _work(self) -> None:
        cache: dict[Any, Any] = {}
        while (order := self._next()) is not None:
            report, entries = self._run(order, cache)
            with self._changed:
                winners.enter(self.winners, entries)
                if report is not None:
                    self._reports.append(report)
                self._running -= 1
            # Waking the main thread takes the GIL from a task, so results gather while work is queued.
            if len(self._waiting) <= self._threads or not isinstance(report, Done):
                self._ring()

    def _next(self) -> Order | None:
        with self._changed:
            while not self.stopping:
                if self._waiting:
                    self._running += 1
                    return self._waiting.popleft()
                self._changed.wait()
        return None

    def _run(self, order: Order, cache: dict[Any, Any]) -> tuple[Report | None, winners.Winners]:
        task = order.task
        started = time.perf_counter()
        try:
            state = None if order.state is None else decode(order.state)
            context = Context(self._shared, seed=self._seed, key=task.key, cache=cache, state=state, host=self)
            result = task.function(context, *task.args)
            payload = encode(result)
            entries = winners.entries(task.key, result, payload)
        except BaseException as error:
            if self.stopping and isinstance(error, Stopped):
                return None, {}
            return failure(error, f"task {task.key!r}", self._rank), {}
        return Done(task.key, payload, time.perf_counter() - started), entries
