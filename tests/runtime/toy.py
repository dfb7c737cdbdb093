"""A toy analysis, with a command line built as mpifit's is: ``toy.py SCENARIO FOLDER [options]``.

Tests steer it through files in the folder, so that none of them depends on timing.
"""

import argparse
import hashlib
import importlib
import json
import os
import resource
import sys
import time
from pathlib import Path

from mpifit.errors import InputError, MpifitError
from mpifit.runtime import cores
from mpifit.runtime.tasks import Task
from mpifit.runtime.team import join

RANK = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)


def wait_for(condition, context=None):
    while not condition():
        if context:
            context.check()
        time.sleep(0.005)


def announce(context, name):
    """Create a file that holds this process's id."""
    temporary = context.shared["folder"] / f".{name}.{os.getpid()}"
    temporary.write_text(str(os.getpid()))
    temporary.rename(temporary.with_name(name))


def draw(context, offset):
    values = context.rng.normal(size=1500) * context.shared["scale"] + offset
    time.sleep(context.shared["pause"])
    mean = float(values.mean())
    return {"values": values, "mean": mean, "contests": {"low": [mean], "tie": [0, "same"]}}


def chain(name):
    first = yield [Task(f"{name}/{i}", draw, (0.0,), cost=1 + i % 3) for i in range(12)]
    assert (yield []) == []
    (last,) = yield [Task(f"{name}/last", draw, (sum(result["mean"] for result in first),))]
    return [float(result["values"].sum()) for result in [*first, last]]


def sweep():
    """105 tasks in sub-jobs whose later tasks depend on earlier ones."""
    (start,) = yield [Task("start", draw, (1.0,))]
    return [start["mean"], (yield [chain(f"chain{i}") for i in range(8)])]


def meet(context, fault):
    """Holds its thread until every rank has one of these, then misbehaves on the last rank."""
    folder, ranks = context.shared["folder"], context.shared["ranks"]
    announce(context, f"rank{RANK}")
    wait_for(lambda: len(list(folder.glob("rank*"))) == ranks, context)
    if fault:
        if ranks - 1 > RANK:
            wait_for(lambda: False, context)
        if fault == "input":
            raise InputError("taxon 'Pan' is odd")
        if fault == "memory":
            resource.setrlimit(resource.RLIMIT_AS, (1 << 36, 1 << 36))
            return {"size": len(bytearray(1 << 37))}
        return {"rank": RANK / 0}
    return {"rank": RANK, "contests": {"last": [-RANK]}}


def everyone(ranks, fault=None):
    yield [Task(f"early{i}", draw, (0.0,)) for i in range(10)]
    results = yield [Task(f"meet{i}", meet, (fault,)) for i in range(ranks)]
    return sorted(result["rank"] for result in results)


def walk(context, name):
    """A long task. Unless the file "go" exists, it lingers at step 50."""
    step, position = 0, 0.0
    if context.state:
        step, position = context.state["step"], context.state["position"]
        context.rng.bit_generator.state = context.state["rng"]
        announce(context, f"resumed-{name}-{step}")

    def state():
        return {"step": step, "position": position, "rng": context.rng.bit_generator.state}

    while step < 100:
        step, position = step + 1, position + context.rng.normal()
        if step == 50:
            announce(context, f"walking-{name}")
            while not (context.shared["folder"] / "go").exists():
                context.save(state)
                time.sleep(0.005)
        context.save(state)
    return {"position": position}


def walks():
    return (yield [Task(name, walk, (name,)) for name in "ab"])


def deaf(context, name):
    announce(context, f"walking-{name}")
    time.sleep(600)


def hold(context, others):
    """Far longer than its cost says: it ends only after all the others."""
    wait_for(lambda: len(list(context.shared["folder"].glob("mark*"))) == others, context)
    return {}


def mark(context, index):
    (context.shared["folder"] / f"mark{index}").touch()
    return {}


def misjudged(ranks):
    yield from everyone(ranks)
    yield [Task(f"quick{i}", nothing) for i in range(50)]
    yield [Task("hold", hold, (100,), cost=1.5), *(Task(f"mark{i}", mark, (i,)) for i in range(100))]


def borrow(context):
    """Ends once it has been lent a core."""
    wait_for(lambda: context.threads > 1, context)
    return {"threads": context.threads}


def lone(ranks):
    yield from everyone(ranks)
    return (yield [Task("lone", borrow)])


def nothing(context):
    return {}


def once(tasks):
    return (yield tasks)


def unpicklable(ranks):
    yield from everyone(ranks)
    yield [Task(f"lambda{i}", lambda context: {}) for i in range(ranks)]


def prepare():
    if os.environ.get("TOY_PREPARE") == "fail":
        raise OSError("no kernels")
    if os.environ.get("TOY_PREPARE") == "slow":
        time.sleep(600)


def analyse(team):
    import numpy as np

    from mpifit.runtime.checkpoint import Checkpoint
    from mpifit.runtime.progress import Progress
    from mpifit.runtime.provenance import provenance

    jobs = {
        "sweep": sweep,
        "walks": walks,
        "everyone": lambda: everyone(team.ranks, options.fault),
        "misjudged": lambda: misjudged(team.ranks),
        "unpicklable": lambda: unpicklable(team.ranks),
        "lone": lambda: lone(team.ranks),
        "deaf": lambda: once([Task(name, deaf, (name,)) for name in "ab"]),
    }
    parser = argparse.ArgumentParser()
    parser.add_argument("scenarios")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--pause", type=float, default=0.0)
    parser.add_argument("--fault")
    parser.add_argument("--redo", action="store_true")
    parser.add_argument("--progress", action="store_true")
    parser.add_argument("--time-limit", type=float)
    options = parser.parse_args()
    if options.time_limit:
        team.limit_time(options.time_limit)
    shared = {"folder": options.folder, "ranks": team.ranks, "pause": options.pause, "scale": 2.0}
    # Too large for MPI to send in one piece.
    shared["ballast"] = np.arange(200_000)
    for scenario in options.scenarios.split(","):
        with Checkpoint.open(options.folder, {"--seed": options.seed}, redo=options.redo) as checkpoint:
            outcome = team.run(
                jobs[scenario](),
                shared=shared,
                seed=options.seed,
                checkpoint=checkpoint,
                threads=options.threads,
                progress=Progress("toy [b]", quiet=not options.progress),
            )
        winners = json.dumps(outcome.winners, default=np.ndarray.tolist)
        summary = {
            **vars(outcome),
            "winners": hashlib.sha256(winners.encode()).hexdigest(),
            "last": outcome.winners.get("last", {}).get("rank"),
            "provenance": provenance(sys.argv, outcome),
        }
        print(json.dumps(summary))


def main():
    if ranks := os.environ.get("TOY_DISPATCH_ONLY"):
        importlib.import_module("mpifit.runtime.master").DISPATCH_ONLY_RANKS = int(ranks)
    if pretended := os.environ.get("TOY_CORES"):
        # For several ranks of several threads each, on a machine that is too small for them.
        cores.affinity, cores.quota = lambda: frozenset(range(int(pretended))), lambda: None
    team = join()
    if not team.is_master:
        return team.serve(prepare)
    try:
        analyse(team)
    except MpifitError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.status
    finally:
        team.close()
    return 0


if __name__ == "__main__":
    sys.exit(main())
