"""Compiles plugins' Numba kernels. The core itself has none, and does not need Numba."""

import functools
import hashlib
import inspect
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .errors import require

_kernels: set[Callable[..., Any]] = set()


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a decorator that compiles a function with Numba, for use on threads.

    The function is compiled by ``numba.njit``, releases the GIL, and is cached on disk. The cache
    is keyed by the source of the function's whole package, so a change to a function that it calls
    is noticed too. If no folder can hold the cache, there is one warning, and each run compiles
    anew. The first compilation in a process is announced on standard error.

    Parameters
    ----------
    **options
        Keywords of ``numba.njit``, such as ``fastmath``, other than ``cache`` and ``nogil``.

    Returns
    -------
    callable
        The decorator. The function that it returns is compiled at its first call.

    Raises
    ------
    PluginError
        If Numba is not installed.

    Examples
    --------
    Define a kernel in a module's file, since Numba cannot cache one that is typed at the prompt.

    >>> from proxicbo_core import kit
    >>> @kit.kernel(fastmath=True)  # doctest: +SKIP
    ... def square(x):
    ...     return x * x
    >>> square(3.0)  # doctest: +SKIP
    9.0
    """
    numba = require("numba", "A compiled kernel")
    _listen_for_compilation()

    def decorate(function: Callable[..., Any]) -> Any:
        _kernels.add(function)
        try:
            compiled = numba.njit(function, cache=True, nogil=True, **options)
        except RuntimeError:
            # A cache is loaded as code, so a folder that others can write to is no way out.
            _warn_of_no_cache()
            return numba.njit(function, nogil=True, **options)
        if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
            # Numba watches only the kernel's own file, yet caches its callees and constants too.
            # It compares the version first, so an index that names a moved class is never read.
            index = compiled._cache._cache_file  # noqa: SLF001
            index._version += _sources(function.__module__, compiled.__class__)  # noqa: SLF001
        return compiled

    return decorate


@functools.cache
def _listen_for_compilation() -> None:
    events = require("numba.core.event", "A compiled kernel")

    class Announcer(events.Listener):  # type: ignore[name-defined]
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"].py_func in _kernels:
                _say_compiling()

        def on_end(self, event: Any) -> None:
            """The work that follows shows as much."""

    events.register("numba:compile", Announcer())


@functools.cache
def _say_compiling() -> None:
    print("Compiling kernels. That takes up to a minute, the first time only.", file=sys.stderr)


@functools.cache
def _sources(module: str, jitted: Any) -> str:
    """A digest of this module's package, and of those whose compiled functions it can reach."""
    names = [module]
    for name in names:
        near = list(getattr(sys.modules.get(name), "__dict__", {}).values())
        near += [each for value in filter(inspect.ismodule, near) for each in vars(value).values()]
        names += {value.__module__ for value in near if type(value) is jitted} - set(names)
    return "".join(sorted({_digest(name.partition(".")[0]) for name in names}))


@functools.cache
def _digest(package: str) -> str:
    top = getattr(sys.modules.get(package), "__dict__", {})
    files = {file for folder in top.get("__path__", ()) for file in Path(folder).rglob("*.py")}
    files = set(filter(Path.is_file, files or [Path(top.get("__file__") or "")]))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(files)))).hexdigest()


@functools.cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "No folder for compiled kernels is writable, so each run compiles them anew. "
        "Set NUMBA_CACHE_DIR to a folder of your own to keep them.",
        stacklevel=3,
    )
