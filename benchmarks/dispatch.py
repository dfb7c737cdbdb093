"""Under a launcher: hand out and journal tasks that do nothing. `dispatch.py FOLDER TASKS batched|single`."""

import json
import resource
import sys
import time
from pathlib import Path

from mpifit.runtime import master, schedule
from mpifit.runtime.checkpoint import Checkpoint
from mpifit.runtime.progress import Progress
from mpifit.runtime.tasks import Task
from mpifit.runtime.team import join

GROUP = 1000


def nothing(context, number):
    return {"lnl": -1.5 * number, "converged": True}


def group(first):
    yield [Task(f"locus {first}/model {number}", nothing, (number,)) for number in range(GROUP)]


def job(count):
    yield [group(first) for first in range(0, count, GROUP)]


def main():
    folder, count, mode = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    # As with many ranks, the master only dispatches, and every task crosses MPI.
    master.DISPATCH_ONLY_RANKS = 2
    if mode == "single":
        # As for long tasks, nothing is queued ahead, so each costs a message in each direction.
        schedule.HORIZON_SECONDS = 0.0
    with join() as team:
        if not team.is_master:
            return team.serve(lambda: None)
        with Checkpoint.open(folder, {}, redo=True) as checkpoint:
            began, cpu, progress = time.perf_counter(), time.process_time(), Progress("", quiet=True)
            team.run(job(count), shared=None, seed=1, checkpoint=checkpoint, threads=1, progress=progress)
        found = {"seconds": time.perf_counter() - began, "cpu": time.process_time() - cpu}
        found["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        (folder / "found.json").write_text(json.dumps(found))
    return 0


if __name__ == "__main__":
    sys.exit(main())
