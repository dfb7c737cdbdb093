"""How many cores this process may use, and keeping BLAS off the others."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_BLAS_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)


def usable_cores() -> int:
    cpus = len(affinity())
    return min(cpus, quota() or cpus)


def affinity() -> frozenset[int]:
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def quota() -> int | None:
    """The limit that control groups or Slurm set on this host. Not every site's Slurm enforces its own."""
    limits = [*cgroup_quotas(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")), slurm_count("SLURM_CPUS_ON_NODE")]
    return min(filter(None, limits), default=None)


def slurm_count(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def cgroup_quotas(membership: Path, mount: Path) -> Iterator[int]:
    """The CPU quotas, in whole cores, of the process's control groups and of those above them."""
    try:
        groups = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in groups:
        if not controllers:
            root, names = mount, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, names = mount / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        path = Path(group.lstrip("/"))
        for folder in path, *path.parents:
            # No limit reads "max" in version 2 and -1 in version 1.
            with suppress(OSError, ValueError):
                text = " ".join((root / folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield math.ceil(quota / period)


def limit_blas() -> None:
    """One thread: BLAS's own would compete with the tasks, and their number changes its digits."""
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    if "numpy" in sys.modules:
        # Too late for the environment, which a library reads as it loads.
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, user_api="blas")


@contextmanager
def blas_limited() -> Iterator[None]:
    """The same for a while, in a program that has its own uses for BLAS."""
    # Loaded first, or its BLAS would never have more than one thread.
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_limits

    before = {name: os.environ[name] for name in _BLAS_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        for name in _BLAS_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)
