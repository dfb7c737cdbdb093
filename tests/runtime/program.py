"""A program that makes several calls, as a user's script would: ``program.py SCENARIO FOLDER``.

Each rank writes what its calls gave to FOLDER/seen-RANK.json.
"""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import toy

from mpifit.runtime.checkpoint import Checkpoint
from mpifit.runtime.progress import Progress
from mpifit.runtime.tasks import Task
from mpifit.runtime.together import together

SCENARIO, FOLDER = sys.argv[1], Path(sys.argv[2])


def analysis(name, make_job, limit=None):
    def call(team):
        if limit:
            team.limit_time(limit)
        shared = {"folder": FOLDER / name, "ranks": team.ranks, "pause": 0.0, "scale": 2.0}
        with Checkpoint.open(FOLDER / name, {}, redo=False) as checkpoint:
            progress = Progress(name, quiet=True)
            job = make_job(team.ranks)
            return team.run(job, shared=shared, seed=1, checkpoint=checkpoint, threads=1, progress=progress).value

    return call


def attempt(function):
    try:
        return together(function)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def in_a_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(attempt, function).result()


def signal_this_rank(context):
    os.kill(os.getpid(), signal.SIGTERM)
    toy.wait_for(lambda: False, context)


def surroundings():
    return [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)], dict(os.environ)


def calls():
    seen = {"in a thread": in_a_thread(analysis("first", toy.everyone))}
    before = surroundings()
    seen["bad input"] = attempt(analysis("bad", lambda ranks: toy.everyone(ranks, "input")))
    seen["signalled"] = attempt(analysis("signalled", lambda _: toy.once([Task("a", signal_this_rank)])))
    seen["out of time"] = attempt(analysis("late", lambda _: toy.walks(), limit=0.1))
    seen["out of time in a thread"] = in_a_thread(analysis("later", lambda _: toy.walks(), limit=0.1))
    seen["no run"] = [attempt(lambda _, i=i: i) for i in range(20)]
    seen["bug"] = attempt(lambda _: {}["key"])
    seen["large"] = len(attempt(lambda _: bytes(5_000_000)))
    seen["nested"] = attempt(lambda _: together(analysis("last", toy.everyone)))
    seen["restored"] = surroundings() == before
    return seen


def one_leaves(rank):
    together(lambda _: None)
    return None if rank == toy.RANK else attempt(analysis("alone", toy.everyone))


seen = calls() if SCENARIO == "calls" else one_leaves(int(SCENARIO))
(FOLDER / f"seen-{toy.RANK}.json").write_text(json.dumps(seen))
