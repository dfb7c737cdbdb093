"""The processor that the kernels are compiled for, and the folder that keeps them."""

import hashlib
import os
import re
import sys
import tempfile
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
import numba

_IMPORT = re.compile(r"^\s*(?:from|import) mpifit\.kernels(?:\.(\w+)| import (\([^)]*\)|[\w ,]+))", re.MULTILINE)


@cache
def features() -> str:
    """LLVM's feature list for the target, as numba's NUMBA_CPU_FEATURES may have narrowed it."""
    chosen = numba.config.CPU_FEATURES
    return str(numba.core.codegen.get_host_cpu_features() if chosen is None else chosen)


def vector_width() -> int:
    """Doubles in the widest vector that we use. LLVM splits a vector of four for SSE2 and NEON."""
    return 8 if "+avx512f" in features().split(",") else 4


def processor() -> str:
    return str(numba.config.CPU_NAME or llvm.get_host_cpu_name())


def cache_bases() -> list[Path]:
    """Where the cache is wanted, best first."""
    chosen, user_cache = os.environ.get("MPIFIT_CACHE"), os.environ.get("XDG_CACHE_HOME")
    return [*([Path(chosen)] if chosen else []), Path(user_cache or os.path.expanduser("~/.cache"), "mpifit")]


@cache
def cache_folder() -> Path:
    """A writable folder for this processor, and these versions of numba and Python."""
    digest = hashlib.sha256(f"{features()} {numba.__version__} {sys.version_info[:2]}".encode())
    name = f"{processor()}-{digest.hexdigest()[:16]}"
    for base in cache_bases():
        if _usable(base / name):
            return base / name
    fallback = _private_temporary_folder()
    if fallback and _usable(fallback / name):
        return fallback / name
    return Path(tempfile.mkdtemp(prefix="mpifit-"))


@cache
def source_digest(module: str) -> str:
    """A hash of one of the kernels' modules and of all that it imports from the others, however indirectly.

    numba by itself does not notice an edit to an inlined helper in another file.
    """
    folder, digest, names = Path(__file__).parent, hashlib.sha256(), [module]
    for name in names:
        digest.update(source := (folder / f"{name}.py").read_bytes())
        for single, listed in _IMPORT.findall(source.decode()):
            found = [single] if single else re.findall(r"\w+", re.sub(r"\bas \w+", "", listed))
            names += [other for other in dict.fromkeys(found) if other not in names]
    return digest.hexdigest()[:16]


def _private_temporary_folder() -> Path | None:
    """The cache holds code, so a folder that another user made or can write to will not do."""
    folder = Path(tempfile.gettempdir(), f"mpifit-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o022 else None


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)
