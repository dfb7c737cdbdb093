"""One run at a time in an output folder, and that run's word on how it is going.

The lock file names its owner on one line and holds the owner's note, as JSON, on the next. The owner rewrites it
in place every second, so it also shows a run to be alive where the kernel's locks do not reach.
"""

import fcntl
import json
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpifit.errors import InputError

# The ranks of a killed launcher outlive it by up to a second.
_PATIENCE_SECONDS = 2.0
_BEAT_SECONDS = 1.0
_SILENCE_SECONDS = 5.0
# A note that is older than this, by a clock that may differ from its writer's, is not worth watching.
_STALE_SECONDS = 600.0
# Notes are padded to a multiple of this, so that a rewrite needs no new space on a full disk.
_BLOCK = 4096


class Lock:
    """The kernel's lock ends with the process, so a dead run leaves none behind.

    The file itself stays: removing it would let two later runs lock two different files.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path = path
        self._note: dict[str, Any] = {"state": "running", "host": os.uname().nodename, "process": os.getpid()}
        self._ended = threading.Event()
        self._beating = threading.Thread(target=self._beat, name="mpifit-lock", daemon=True)
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire(warn)
            self._before = os.pread(self._descriptor, os.fstat(self._descriptor).st_size, 0)
            self._write()
            self._beating.start()
        except BaseException:
            self._ended.set()
            os.close(self._descriptor)
            raise

    def note(self, **facts: Any) -> None:
        """Add to what the next rewrite says."""
        self._note = {**self._note, **facts}

    def release(self, *, unused: bool = False) -> None:
        """If the folder was not used after all, the last run's note stands."""
        self._ended.set()
        try:
            self._beating.join()
            with suppress(OSError):
                if unused:
                    self._overwrite(self._before)
                else:
                    self._write()
        finally:
            with suppress(OSError):
                os.close(self._descriptor)

    def _acquire(self, warn: Callable[[str], None]) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (taken := try_lock(self._descriptor, fcntl.LOCK_EX)) is False and time.monotonic() < deadline:
            time.sleep(0.05)
        if taken is False or _beats(self._path, locks_work=bool(taken)):
            owner = self._path.read_text(errors="replace").partition("\n")[0].strip() or "starting"
            raise InputError(
                f"another run ({owner}) is using {self._path.parent}. "
                "Wait for it to end, or choose another folder with -o."
            )
        if taken is None:
            warn(f"the file system of {self._path.parent} has no locks, so two runs that start at once are not refused")

    def _write(self) -> None:
        note = {**self._note, "updated": time.time()}
        text = f"process {note['process']} on {note['host']}\n{json.dumps(note)}"
        data = text.encode(errors="replace")
        self._overwrite(data.ljust((len(data) // _BLOCK + 1) * _BLOCK - 1) + b"\n")

    def _overwrite(self, data: bytes) -> None:
        # Blanks cover a longer note first, so that none of it is left if the process dies before the truncation.
        size = os.fstat(self._descriptor).st_size
        os.pwrite(self._descriptor, data.ljust(size), 0)
        if size > len(data):
            os.ftruncate(self._descriptor, len(data))

    def _beat(self) -> None:
        while not self._ended.wait(_BEAT_SECONDS):
            with suppress(OSError):
                self._write()
                # A network file system shows a write to other hosts only once it is flushed.
                os.fsync(self._descriptor)


def try_lock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was taken, or None on a file system without locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def read_note(path: Path) -> dict[str, Any]:
    """Empty if there is none, as in the folders of the first release."""
    # A read that meets a rewrite may get parts of both.
    for _ in range(3):
        with suppress(OSError, ValueError):
            note = json.loads(path.read_bytes().partition(b"\n")[2])
            if isinstance(note, dict) and isinstance(note.get("updated"), float):
                return note
    return {}


def in_use(path: Path) -> bool:
    """Whether a run holds the folder. This changes nothing, and a run that is starting outwaits it."""
    try:
        with open(path, "rb") as file:
            taken = try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
    return taken is False or _beats(path, locks_work=bool(taken))


def _beats(path: Path, *, locks_work: bool) -> bool:
    """Whether the note is being rewritten by a run whose lock cannot be seen from here."""
    first = read_note(path)
    if first.get("state") != "running" or time.time() - first["updated"] > _STALE_SECONDS:
        return False
    if locks_work and first.get("host") == os.uname().nodename:
        return False
    deadline = time.monotonic() + _SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.1)
        if (now := read_note(path)) and now != first:
            return now.get("state") == "running"
    return False
