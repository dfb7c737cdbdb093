"""Run a command on one thread, and record its tasks' times and what it spends on the checkpoint.

    python benchmarks/recording.py TRACE.json COMMAND ...

In the trace a job is a list of steps, each the seconds of its own code and the items that it then yielded.
An item is a job, or a task with its key, cost and seconds. Times are CPU times unless they are named otherwise.
"""

import functools
import json
import sys
import time
from pathlib import Path

from mpifit import cli
from mpifit.runtime import cores

cores.limit_blas()
from mpifit.runtime import checkpoint, lock, pool, team  # noqa: E402
from mpifit.runtime.tasks import Task  # noqa: E402

trace = {"job": [], "checkpoint": 0.0}
tasks = {}


def recorded(job, steps):
    results = None
    while True:
        began = time.thread_time()
        try:
            items = list(job.send(results))
        except StopIteration as stop:
            steps.append([time.thread_time() - began, []])
            return stop.value
        notes = [tasks.setdefault(x.key, {"key": x.key, "cost": x.cost}) if isinstance(x, Task) else [] for x in items]
        steps.append([time.thread_time() - began, notes])
        results = yield [x if isinstance(x, Task) else recorded(x, note) for x, note in zip(items, notes, strict=True)]


def timed(owner, name, report):
    function = getattr(owner, name)

    @functools.wraps(function)
    def wrapper(*arguments, **named):
        began = time.thread_time()
        try:
            return function(*arguments, **named)
        finally:
            report(time.thread_time() - began, *arguments)

    setattr(owner, name, wrapper)


def checkpointing(seconds, *_):
    trace["checkpoint"] += seconds


def run(self, job, *, run=team.Team.run, **named):
    trace["starting"] = time.process_time()
    outcome = run(self, recorded(job, trace["job"]), **named)
    trace["computed at"] = time.process_time()
    return outcome


def main():
    path = Path(sys.argv.pop(1))
    team.Team.run = run
    timed(pool.Pool, "_run", lambda seconds, _, order, *__: tasks[order.task.key].update(seconds=seconds))
    for name in "_load", "result", "state", "add_result", "add_state", "flush", "note":
        timed(checkpoint.Checkpoint, name, checkpointing)
    timed(pool, "encode", checkpointing)
    timed(lock.Lock, "_beat", checkpointing)
    status = cli.main()
    trace["total"] = time.process_time()
    trace["writing"] = trace["total"] - trace.pop("computed at", 0.0)
    path.write_text(json.dumps(trace))
    return status


if __name__ == "__main__":
    sys.exit(main())
