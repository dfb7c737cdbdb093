"""One run at a time in an output folder."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpifit.errors import InputError

# The ranks of a killed launcher outlive it by up to a second.
_PATIENCE_SECONDS = 2.0


@contextmanager
def locked(path: Path, warn: Callable[[str], None]) -> Iterator[None]:
    """Hold the kernel's lock on a file. It ends with the process, so a dead run leaves none behind.

    The file itself stays: removing it would let two later runs lock two different files.
    """
    with open(path, "a+b", buffering=0) as file:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                if time.monotonic() < deadline:
                    time.sleep(0.05)
                    continue
                owner = os.pread(file.fileno(), 200, 0).decode(errors="replace").strip() or "starting"
                raise InputError(
                    f"another run ({owner}) is using {path.parent}. "
                    "Wait for it to end, or choose another folder with -o."
                ) from None
            except OSError:
                warn(f"the file system of {path.parent} has no locks, so a second run there is not refused")
            break
        file.truncate(0)
        file.write(f"process {os.getpid()} on {os.uname().nodename}\n".encode())
        yield
