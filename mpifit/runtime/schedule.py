"""Which rank runs which task. Pure policy, with no clock, thread or MPI, so it can be replayed.

Every free thread gets the longest ready task. Short tasks are also queued behind running ones, in
batches that shrink as the work runs out, so that no thread waits for a message. Estimates can be
wrong, so queued tasks are recalled as soon as a thread anywhere has nothing to do.
"""

import heapq
import itertools
from collections import defaultdict
from dataclasses import dataclass, field

from mpifit.runtime.tasks import Task

# The work that a thread may hold at once: many times a message's round trip, yet too little to miss.
HORIZON_SECONDS = 0.1
_MOST_HELD = 256
_MEMORY = 0.9


@dataclass
class _Rank:
    threads: int
    tasks: dict[str, Task] = field(default_factory=dict)
    cost: float = 0.0


class Scheduler:
    def __init__(self) -> None:
        self._ready: list[tuple[float, int, Task]] = []
        self._ready_cost = 0.0
        self._arrival = itertools.count()
        self._ranks: dict[int, _Rank] = {}
        self._threads = 0
        # These sets keep a decision's cost from growing with the number of ranks.
        self._free: set[int] = set()
        self._queueing: set[int] = set()
        self._running_out: set[int] = set()
        self._changed: set[int] = set()
        self._recalled: set[int] = set()
        self._recent_cost = 0.0
        self._recent_seconds = 0.0

    @property
    def worker_running_out(self) -> bool:
        """Whether a rank other than the master is computing with nothing queued to go on with."""
        return any(rank != 0 for rank in self._running_out)

    @property
    def backlog(self) -> int:
        """The number of tasks that no rank holds yet."""
        return len(self._ready)

    def loads(self) -> dict[int, int]:
        return {rank: len(held.tasks) for rank, held in self._ranks.items()}

    def add_rank(self, rank: int, threads: int) -> None:
        self._ranks[rank] = _Rank(threads)
        self._threads += threads
        self._review(rank)

    def add_task(self, task: Task) -> None:
        heapq.heappush(self._ready, (-task.cost, next(self._arrival), task))
        self._ready_cost += task.cost

    def finished(self, rank: int, key: str, seconds: float) -> Task:
        task = self._release(rank, key)
        self._recent_cost = _MEMORY * self._recent_cost + task.cost
        self._recent_seconds = _MEMORY * self._recent_seconds + seconds
        return task

    def returned(self, rank: int, keys: list[str]) -> None:
        """A rank's answer to a recall."""
        self._recalled.discard(rank)
        for key in keys:
            self.add_task(self._release(rank, key))

    def assign(self) -> dict[int, list[Task]]:
        """The tasks to send now, by rank."""
        batches: dict[int, list[Task]] = defaultdict(list)
        while self._ready and self._free:
            # One each in turn, emptiest first, so that few tasks spread out and get spare threads.
            for rank in sorted(self._free, key=lambda rank: (len(self._ranks[rank].tasks), rank)):
                if self._ready:
                    batches[rank].append(self._give(rank))
        if self._ready:
            for rank in sorted(self._changed - self._recalled):
                if more := self._prefetch(rank):
                    batches[rank] += more
        self._changed.clear()
        return dict(batches)

    def recalls(self) -> list[int]:
        """The ranks to ask for their queued tasks, after ``assign``."""
        if not self._free:
            return []
        ranks = sorted(self._queueing - self._recalled)
        self._recalled.update(ranks)
        return ranks

    def _prefetch(self, rank: int) -> list[Task]:
        if self._recent_seconds == 0:
            return []
        held = self._ranks[rank]
        horizon = HORIZON_SECONDS * self._recent_cost / self._recent_seconds
        share = self._ready_cost / (2 * self._threads)
        most_cost, most_tasks = held.threads * min(horizon, share), held.threads * _MOST_HELD
        # Topping up only when half is gone makes few large messages rather than one a task.
        if len(held.tasks) > held.threads and (2 * held.cost > most_cost or 2 * len(held.tasks) > most_tasks):
            return []
        batch = []
        while self._ready and len(held.tasks) < most_tasks and held.cost - self._ready[0][0] <= most_cost:
            batch.append(self._give(rank))
        return batch

    def _give(self, rank: int) -> Task:
        task = heapq.heappop(self._ready)[2]
        self._ready_cost = self._ready_cost - task.cost if self._ready else 0.0
        self._ranks[rank].tasks[task.key] = task
        self._ranks[rank].cost += task.cost
        self._review(rank)
        return task

    def _release(self, rank: int, key: str) -> Task:
        held = self._ranks[rank]
        task = held.tasks.pop(key)
        held.cost = held.cost - task.cost if held.tasks else 0.0
        self._review(rank)
        return task

    def _review(self, rank: int) -> None:
        held = self._ranks[rank]
        spare = held.threads - len(held.tasks)
        (self._running_out.add if held.tasks and spare >= 0 else self._running_out.discard)(rank)
        (self._free.add if spare > 0 else self._free.discard)(rank)
        (self._queueing.add if spare < 0 else self._queueing.discard)(rank)
        self._changed.add(rank)
