"""The one place where numba's options are set.

Kernels release the GIL and allocate nothing: the caller owns every buffer. Without numba's memory
runtime there is no reference counting in inner loops, and both calls and compilation are quicker.
"""

import atexit
import contextlib
import fcntl
import functools
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import ffi, parse_assembly, parse_bitcode
from numba.core import caching, compiler

from mpifit.kernels.host import cache_folder, source_digest


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    """A kernel optimises its own copy of each helper. Doing that at every level of calls only adds to the wait."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        self.state.library._optimize_final_module = lambda: None
        return super().compile_extra(function)


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """Keeps a kernel's copies of helpers to itself.

    Otherwise the linker takes whichever copy the process loaded first. Copies fuse their products and sums
    differently, so the last digits would depend on whether the kernel was compiled or read from the cache.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def hide_and_optimise() -> None:
            for linked in library._final_module.functions:
                if linked.linkage.name == "linkonce_odr":
                    linked.linkage = "internal"
            optimise()

        library._optimize_final_module = hide_and_optimise
        return super().compile_extra(function)


_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LONGEST_WAIT = 300.0  # seconds, for another process's compiler
_log = logging.getLogger("mpifit.kernels")

# A stopped run leaves behind a thread that is compiling, and it would crash the process if it were inside LLVM
# while that is torn down. This waits for its present call into LLVM, and lets it make no other.
atexit.register(ffi.lib._lock._lock.acquire, timeout=20)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, at its first call and once for each kind of processor."""
    dispatcher = numba.njit(nogil=True, pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    dispatcher._cache = cache = _Cache(function)
    compile_now = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        if cache.holds(signature, dispatcher.targetctx):
            return compile_now(signature)
        _announce()
        with numba.core.compiler_lock.global_compiler_lock, _one_process_at_a_time():
            return compile_now(signature)

    dispatcher.compile = compile_once
    return cast(_Function, dispatcher)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return _helper(function, forceinline=False)


def inlined(function: _Function) -> _Function:
    """Compile a small function into its callers, so that its vectors stay in registers."""
    return _helper(function, forceinline=True)


def _helper(function: _Function, *, forceinline: bool) -> _Function:
    options = {"no_cpython_wrapper": True, "pipeline_class": _HelperCompiler, "forceinline": forceinline}
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    template_for = dispatcher.get_call_template
    # numba would compile another copy for each constant that a caller passes.
    dispatcher.get_call_template = lambda kinds, named: template_for(tuple(map(numba.types.unliteral, kinds)), named)
    return cast(_Function, dispatcher)


@functools.cache
def _announce() -> None:
    _log.info(
        "Compiling the kernels for this processor into %s. This happens once, and takes up to a minute.", cache_folder()
    )


_lock_depth = 0


@contextlib.contextmanager
def _one_process_at_a_time() -> Iterator[None]:
    """Let one rank compile while the others wait for its result. Where locks fail, each compiles."""
    global _lock_depth  # guarded by numba's compiler lock; a kernel may call another kernel
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            lock = stack.enter_context(open(cache_folder() / "lock", "a"))
            deadline = time.monotonic() + _LONGEST_WAIT
            while not _lock_depth and time.monotonic() < deadline:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    time.sleep(0.05)
        _lock_depth += 1
        try:
            yield
        finally:
            _lock_depth -= 1


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """Puts our kernels in our folder without changing where the user's own numba code is cached."""

    def __init__(self, path: str) -> None:
        self._module = Path(path).stem

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0  # the disambiguator, which is part of the file's name, covers the sources

    def get_disambiguator(self) -> str:
        return source_digest(self._module)

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_Locator":
        return cls(path)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Parsing a kernel's bitcode is most of the time to load it, and only a kernel that calls it needs that."""

    _locator_classes = (_Locator,)

    def reduce(self, result: Any) -> Any:
        (name, kind, (machine_code, bitcode)), *rest = super().reduce(result)
        module = result.library._get_module_for_linking()
        symbols = [each.name for each in (*module.functions, *module.global_variables) if not each.is_declaration]
        return ((name, kind, (machine_code, parse_assembly("").as_bitcode())), *rest), symbols, bitcode

    def rebuild(self, context: Any, stored: Any) -> Any:
        payload, symbols, bitcode = stored
        context.codegen()._engine._defined_symbols.update(symbols)
        result = super().rebuild(context, payload)
        result.library._get_module_for_linking = functools.cache(lambda: parse_bitcode(bitcode))
        return result


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def holds(self, signature: Any, context: Any) -> bool:
        try:
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()
        except Exception:  # a damaged index
            with contextlib.suppress(OSError):
                self.flush()
            return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler and SciPy's BLAS, which takes longer than a small
        # sweep. Code that allocates nothing needs neither.
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged entry is compiled again
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload(signature, data)
