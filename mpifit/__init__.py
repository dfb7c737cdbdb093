"""Select and fit models of sequence evolution, and test whether they fit, in parallel.

The names in ``__all__`` and the command line are the public interface. Every submodule is private.
"""

import importlib

from mpifit.errors import InputError, MpifitError, Stopped

TYPE_CHECKING = False  # as in `typing`, whose import would slow `--help`
if TYPE_CHECKING:
    from mpifit.api.adequacy import adequacy
    from mpifit.api.compare import compare
    from mpifit.api.fit import fit
    from mpifit.api.ghost import ghost
    from mpifit.api.mcmc import mcmc
    from mpifit.api.predictive import predictive
    from mpifit.api.result import Result, load, status, write_report
    from mpifit.api.run import run
    from mpifit.api.search import search
    from mpifit.api.select import select
    from mpifit.api.simulate import simulate

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "MpifitError",
    "Result",
    "Stopped",
    "__version__",
    "adequacy",
    "compare",
    "fit",
    "ghost",
    "load",
    "mcmc",
    "predictive",
    "run",
    "search",
    "select",
    "simulate",
    "status",
    "write_report",
]
_MODULES = dict.fromkeys(("Result", "load", "status", "write_report"), "result")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Each function is imported when it is first used, since that loads numpy and numba."""
        if name not in __all__:
            raise AttributeError(f"module 'mpifit' has no attribute {name!r}")
        return getattr(importlib.import_module(f"mpifit.api.{_MODULES.get(name, name)}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
