"""Simulate a recorded run on many ranks, with the runtime's own Plan and Scheduler and a clock that is not real.

Each rank has one thread. Left out are the cores that idle ranks lend, MPI's start-up and the broadcast.
"""

import heapq
import itertools
import re
from collections import Counter, deque

from mpifit.runtime.master import DISPATCH_ONLY_RANKS
from mpifit.runtime.plan import Plan
from mpifit.runtime.schedule import Scheduler
from mpifit.runtime.tasks import Task

# Each way. The network is far quicker, but a rank sleeps between polls.
MESSAGE_SECONDS = 0.002
# The master's work on each task, at the least rate that the dispatch benchmark must show.
DISPATCH_SECONDS = 1 / 5000


class Replay:
    def __init__(self, trace, ranks):
        self.scheduler = Scheduler()
        self.held = {rank: deque() for rank in range(ranks >= DISPATCH_ONLY_RANKS, ranks)}
        self.events, self.serial = [], itertools.count()
        self.clock = trace["starting"]  # the master's
        self.plan = Plan(self.job(trace["job"]))
        for rank in self.held:
            self.scheduler.add_rank(rank, 1)
        self.dispatch()
        while not self.plan.done:
            when, _, action, arguments = heapq.heappop(self.events)
            action(when, *arguments)
        self.seconds = self.clock + trace["writing"]

    def job(self, steps):
        for seconds, items in steps:
            self.clock += seconds
            yield [self.job(item) if isinstance(item, list) else self.task(item) for item in items]

    def task(self, item):
        return Task(str(next(self.serial)), print, (item["seconds"],), item["cost"])

    def at(self, when, action, *arguments):
        heapq.heappush(self.events, (when, next(self.serial), action, arguments))

    def send(self, when, rank, action, *arguments):
        self.at(when + MESSAGE_SECONDS * (rank != 0), action, rank, *arguments)

    # On the master.

    def dispatch(self):
        for task in self.plan.advance():
            self.scheduler.add_task(task)
        for rank, tasks in self.scheduler.assign().items():
            self.send(self.clock, rank, self.receive, tasks)
        for rank in self.scheduler.recalls():
            self.send(self.clock, rank, self.give_back)

    def finished(self, when, rank, task):
        self.clock = max(self.clock, when) + DISPATCH_SECONDS
        self.scheduler.finished(rank, task.key, task.args[0])
        self.plan.deliver(task.key, {})
        self.dispatch()

    def returned(self, when, rank, keys):
        self.clock = max(self.clock, when)
        self.scheduler.returned(rank, keys)
        self.dispatch()

    # On a rank that computes. The first task that it holds is running.

    def receive(self, when, rank, tasks):
        if not self.held[rank]:
            self.at(when + tasks[0].args[0], self.end_task, rank)
        self.held[rank].extend(tasks)

    def end_task(self, when, rank):
        self.send(when, rank, self.finished, self.held[rank].popleft())
        if self.held[rank]:
            self.at(when + self.held[rank][0].args[0], self.end_task, rank)

    def give_back(self, when, rank):
        held = self.held[rank]
        self.send(when, rank, self.returned, [held.pop().key for _ in range(len(held) - 1)])


def work(steps):
    """Seconds on one core."""
    return sum(
        seconds + sum(work(item) if isinstance(item, list) else item["seconds"] for item in items)
        for seconds, items in steps
    )


def efficiency(trace, ranks):
    return (trace["starting"] + work(trace["job"]) + trace["writing"]) / (ranks * Replay(trace, ranks).seconds)


def repeated(steps, pattern, times):
    """The same job with more replicates: each item whose keys all match is there several times."""

    def matches(item):
        if isinstance(item, dict):
            return bool(re.search(pattern, item["key"]))
        inner = [each for _, items in item for each in items]
        return bool(inner) and all(map(matches, inner))

    def copies(item):
        return [item] * times if matches(item) else [item if isinstance(item, dict) else repeated(item, pattern, times)]

    return [[seconds, [copy for item in items for copy in copies(item)]] for seconds, items in steps]


def longest_chain(steps):
    """Seconds by kind of task along the chain of dependencies that no number of ranks can shorten."""
    chain = Counter()
    for seconds, items in steps:
        chain["planning"] += seconds
        options = (longest_chain(x) if isinstance(x, list) else Counter({kind(x["key"]): x["seconds"]}) for x in items)
        chain.update(max(options, key=Counter.total, default={}))
    return chain


def kind(key):
    """A key's words, without its numbers and model strings."""
    return " ".join(dict.fromkeys(re.findall(r"(?<![\w+*])[a-z][a-z-]+\b", key)))
