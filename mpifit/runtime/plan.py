"""Drives a job and its sub-jobs: results go in, and the tasks that they make ready come out."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

from mpifit.runtime.ledger import Ledger
from mpifit.runtime.tasks import Job, Result, Task


@dataclass
class _Frame:
    """A job, where its return value goes, and the results gathered for its last yield."""

    job: Job[Any]
    parent: "_Frame | None" = None
    place: int = 0
    results: list[Any] | None = None
    missing: int = 0


class Plan:
    def __init__(self, job: Job[Any]) -> None:
        self.done = False
        self.value: Any = None
        # A list of work rather than recursion, so that jobs nest to any depth.
        self._runnable = deque([_Frame(job)])
        self._awaited: dict[str, tuple[_Frame, int]] = {}
        self._keys = Ledger()

    def advance(self, wanted: Callable[[], bool] = lambda: True) -> Iterator[Task]:
        """Resume the jobs that have their results, while tasks are wanted. ``deliver`` may be called meanwhile."""
        while self._runnable and wanted():
            frame = self._runnable.popleft()
            try:
                items = list(frame.job.send(frame.results))  # type: ignore[arg-type]  # None starts it.
            except StopIteration as stop:
                if frame.parent is None:
                    self.done, self.value = True, stop.value
                else:
                    self._fill(frame.parent, frame.place, stop.value)
                continue
            frame.results, frame.missing = [None] * len(items), len(items)
            if not items:
                self._runnable.append(frame)
            children = []
            for place, item in enumerate(items):
                if isinstance(item, Task):
                    if item.key in self._keys:
                        raise ValueError(f"two tasks have the key {item.key!r}")
                    self._keys[item.key] = 0
                    self._awaited[item.key] = frame, place
                    yield item
                elif isinstance(item, Generator):
                    children.append(_Frame(item, frame, place))
                else:
                    raise TypeError(f"a job yields tasks and jobs, not {type(item).__name__}")
            self._runnable.extendleft(reversed(children))

    def deliver(self, key: str, result: Result) -> None:
        self._fill(*self._awaited.pop(key), result)

    def _fill(self, frame: _Frame, place: int, value: Any) -> None:
        assert frame.results is not None
        frame.results[place] = value
        frame.missing -= 1
        if frame.missing == 0:
            # Depth first: a resumed sub-job ends, and frees its results, before the next one begins.
            self._runnable.appendleft(frame)
