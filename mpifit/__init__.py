"""Select and fit models of sequence evolution, in parallel.

The names in ``__all__`` and the command line are the public interface. Every submodule is private.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
