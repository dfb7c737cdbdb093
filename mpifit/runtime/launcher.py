"""Recognises the launcher that started this process, and loads the MPI library that suits it."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Launch:
    """What the launcher says that it started. PMIx does not always say how many."""

    name: str
    rank: int
    size: int | None


def detect(environment: Mapping[str, str]) -> Launch | None:
    def number(*names: str) -> int | None:
        values = (environment.get(name, "") for name in names)
        return next((int(value) for value in values if value.isdecimal()), None)

    # An mpirun inside a Slurm job inherits Slurm's variables, so Slurm comes last.
    if (rank := number("OMPI_COMM_WORLD_RANK")) is not None:
        return Launch("Open MPI", rank, number("OMPI_COMM_WORLD_SIZE"))
    if (rank := number("PMI_RANK", "PMI_ID")) is not None:
        return Launch("PMI", rank, number("PMI_SIZE"))
    if (rank := number("PMIX_RANK")) is not None:
        return Launch("PMIx", rank, number("SLURM_STEP_NUM_TASKS"))
    # A batch script has a task number but no step, and a shell from `srun --pty` runs commands alone.
    rank, size = number("SLURM_PROCID"), number("SLURM_STEP_NUM_TASKS")
    if rank is not None and size is not None and "SLURM_PTY_PORT" not in environment:
        return Launch("srun", rank, size)
    return None


def load_mpi(launch: Launch | None) -> Any:
    """Import ``mpi4py.MPI``, and under a launcher initialise it. Raises ImportError if no library loads."""
    if launch and _needs_open_mpi(launch) and "MPI4PY_MPIABI" not in os.environ:
        # mpi4py looks in the virtual environment first, where the mpich wheel's library may be.
        os.environ.setdefault("MPI4PY_LIBMPI", os.pathsep.join(_open_mpi_libraries()))
    import mpi4py

    # A program may call from one thread now and from another later.
    mpi4py.rc.thread_level = "serialized"
    if launch is None:
        mpi4py.rc.initialize = False
    try:
        from mpi4py import MPI
    except (RuntimeError, OSError) as error:
        raise ImportError(str(error)) from error
    return MPI


def _needs_open_mpi(launch: Launch) -> bool:
    if launch.name != "PMIx":
        return launch.name == "Open MPI"
    from importlib import metadata

    # A site's own MPICH may speak PMIx, but the wheel's aborts.
    return any(metadata.distributions(name="mpich"))


def _open_mpi_libraries() -> list[str]:
    """The library installed beside the launcher, then the system's, then this environment's."""
    name = "libmpi.40.dylib" if sys.platform == "darwin" else "libmpi.so.40"
    prefixes = [Path(os.environ["OPAL_PREFIX"])] if "OPAL_PREFIX" in os.environ else []
    with suppress(OSError, IndexError):
        parent = Path(f"/proc/{os.getppid()}/exe").readlink()
        if parent.name.startswith(("orte", "prte", "mpirun", "mpiexec")):
            prefixes.append(parent.parents[1])
    beside = [prefix / folder / name for prefix in prefixes for folder in ("lib", "lib64")]
    last = [Path(prefix, "lib", name) for prefix in (sys.prefix, "/opt/homebrew", "/usr/local")]
    return [*(str(path) for path in beside if path.exists()), name, *map(str, last)]
