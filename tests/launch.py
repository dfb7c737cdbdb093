"""Starts MPI jobs for tests, on this machine only: over shared memory and the loopback interface."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"


def mpiexec(ranks: int) -> list[str]:
    """The launcher's argv prefix, preferring the one beside this Python. Skips if there is none.

    With MPIFIT_TEST_MPI=openmpi it is Open MPI's, so that every MPI test can be run on both.
    """
    if os.environ.get("MPIFIT_TEST_MPI") == "openmpi":
        return open_mpi(ranks)
    path = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if path is None:
        pytest.skip("no mpiexec; install mpifit[mpich]")
    return _prefix(path, ranks)


def open_mpi(ranks: int) -> list[str]:
    """The same for Open MPI's launcher. Skips if it is not installed."""
    for folder in os.get_exec_path():
        for name in "mpirun.openmpi", "mpirun":
            if (path := shutil.which(name, path=folder)) and is_open_mpi(path):
                return _prefix(path, ranks)
    pytest.skip("Open MPI is not installed")


def environment() -> dict[str, str]:
    """This process's environment, with the settings that go with either prefix."""
    return {
        **os.environ,
        # MPICH, over UCX or libfabric.
        "UCX_TLS": "self,sm",
        "FI_PROVIDER": "tcp",
        "FI_TCP_IFACE": LOOPBACK,
        # Open MPI. Containers run tests as root, on fewer cores than ranks.
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
        "OMPI_MCA_oob_tcp_if_include": LOOPBACK,
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    }


def _prefix(path: str, ranks: int) -> list[str]:
    if is_open_mpi(path):
        # Without --quiet it adds its own paragraphs to any exit status but 0.
        return [path, "--quiet", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
    return [path, "-launcher", "fork", "-hosts", "127.0.0.1", "-iface", LOOPBACK, "-n", str(ranks)]


@functools.cache
def is_open_mpi(path: str) -> bool:
    version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
    return "Open MPI" in version or "OpenRTE" in version
