"""The processes that run one command: a master alone with its threads, or the ranks of an MPI job."""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from mpifit.errors import InputError
from mpifit.runtime import cores, launcher
from mpifit.runtime.signals import Signals

if TYPE_CHECKING:
    from mpifit.runtime.checkpoint import Checkpoint
    from mpifit.runtime.link import Link
    from mpifit.runtime.progress import Progress
    from mpifit.runtime.tasks import Job, Outcome


def join() -> Team:
    """Find this process's place. Call it before numpy is imported, and from the main thread.

    From here until ``close``, a stop signal raises Stopped on the master.
    """
    cores.limit_blas()
    signals = Signals()
    launch = launcher.detect(os.environ)
    if launch is None:
        return Team(signals, default_threads=cores.usable_cores())
    if launch.size == 1:
        return Team(signals)
    try:
        mpi = launcher.load_mpi(launch)
    except ImportError as error:
        cause = str(error).partition("\n")[0]
        warning = (
            f"MPI is not available ({cause}), so only the first process computes, on threads. "
            "Load your site's MPI module, or install mpifit[mpich]."
        )
        return Team(signals, rank=launch.rank, default_threads=cores.usable_cores(), warning=warning)
    if mpi.COMM_WORLD.Get_size() > 1:
        from mpifit.runtime.link import Link

        link = Link(mpi)
        return Team(signals, rank=link.rank, link=link)
    if launch.size is None:
        return Team(signals, rank=launch.rank)
    refusal = (
        f"the launcher ({launch.name}) started {launch.size} processes, but the MPI library "
        f"({mpi.get_vendor()[0]}) sees each one alone. Use the mpiexec that belongs to that library, "
        "give srun --mpi=pmi2 or --mpi=pmix, or set MPI4PY_LIBMPI to the launcher's library."
    )
    return Team(signals, rank=launch.rank, refusal=refusal)


class Team:
    """The master calls ``run`` any number of times and then ``close``. The others call ``serve``."""

    def __init__(
        self,
        signals: Signals,
        *,
        rank: int = 0,
        link: Link | None = None,
        default_threads: int = 1,
        warning: str | None = None,
        refusal: str | None = None,
    ) -> None:
        self.is_master = rank == 0
        self.ranks = link.size if link else 1
        self._signals = signals
        self._link = link
        self._default_threads = default_threads
        # These wait for a run, so that --help works under any launcher.
        self._warning = warning
        self._refusal = refusal
        self._closed = False
        signals.interrupt = self.is_master
        if link and self.is_master:
            # Otherwise a master that ends on an uncaught error would leave the workers waiting.
            atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(
        self,
        job: Job[Any],
        *,
        shared: Any,
        seed: int,
        checkpoint: Checkpoint,
        threads: int | None,
        progress: Progress,
    ) -> Outcome:
        """Run a job to its end. ``threads`` is per rank, and None means the default."""
        from mpifit.runtime.master import Master

        if self._closed or not self.is_master:
            raise RuntimeError("only the master of an open team runs jobs")
        if self._refusal:
            raise InputError(self._refusal)
        if threads is None:
            threads = self._default_threads
        if threads < 1:
            raise InputError(f"--threads is {threads}, but must be at least 1.")
        if self._warning:
            print(f"warning: {self._warning}", file=sys.stderr)
            self._warning = None
        with self._signals.deferred():
            return Master(
                self._link, self._signals, checkpoint, progress, shared=shared, seed=seed, threads=threads
            ).run(job)

    def serve(self, prepare: Callable[[], None]) -> int:
        """Compute for the master until it closes the team, and return this rank's exit status.

        That is always 0, which leaves the launcher's status to the master. ``prepare`` is called in a
        thread of its own, before the first task.

        No rank may leave by ``os._exit``. MPICH signs off from its launcher in a C exit handler, and
        without that the launcher kills the other ranks and reports success.
        """
        if self.is_master:
            raise RuntimeError("the master does not serve")
        if self._link is None:
            return 0
        from mpifit.runtime.worker import Worker

        with self._link.aborting_on_error():
            Worker(self._link, self._signals, prepare).serve()
        self._link.close()
        return 0

    def close(self) -> None:
        """Release the workers, and give the signals back to their former handlers."""
        self._signals.interrupt = False
        if self._closed:
            return
        self._closed = True
        if self._link and self.is_master:
            from mpifit.runtime.messages import Close

            for rank in range(1, self.ranks):
                self._link.send(rank, Close())
            self._link.close()
        self._signals.restore()
