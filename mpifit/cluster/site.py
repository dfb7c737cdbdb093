"""What MPI library and which launchers this environment has. Nothing here starts MPI."""

import shutil
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpifit.runtime.launcher import Launch, load_mpi

OPEN_MPI = "Open MPI"
HYDRA = "Hydra"


@dataclass(frozen=True)
class Library:
    vendor: str
    version: str
    path: str | None

    def __str__(self) -> str:
        return f"{self.vendor} {self.version}" + (f", {self.path}" if self.path else "")


@dataclass(frozen=True)
class Launcher:
    path: str
    family: str | None  # OPEN_MPI, or HYDRA for MPICH and its descendants


def find_library(launch: Launch | None) -> Library:
    """The one that is loaded, or would be. Raises ImportError if none is."""
    vendor, version = load_mpi(launch).get_vendor()
    path = None
    with suppress(OSError):
        mapped = (line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines())
        path = next((name for name in mapped if Path(name).name.startswith("libmpi")), None)
    return Library(vendor, ".".join(map(str, version)), path)


def find_launcher() -> Launcher | None:
    if not (path := shutil.which("mpirun") or shutil.which("mpiexec")):
        return None
    said = ""
    with suppress(OSError, subprocess.TimeoutExpired):
        said = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=10, check=False).stdout
    if "Open MPI" in said or "OpenRTE" in said:
        return Launcher(path, OPEN_MPI)
    return Launcher(path, HYDRA if "HYDRA" in said or "Intel" in said else None)
