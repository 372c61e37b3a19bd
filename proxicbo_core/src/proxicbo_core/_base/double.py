"""Runs a user's JAX code in double precision, without changing JAX's global setting."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any


def _jax_in_single() -> Any:
    jax = sys.modules.get("jax")
    return None if jax is None or jax.config.jax_enable_x64 else jax


@contextlib.contextmanager
def own_jax_caches() -> Iterator[None]:
    """Keep what JAX compiles in double precision apart from what it compiles before and after.

    JAX keeps one converted copy of each NumPy array that a function closes over, in whichever
    precision came first, and then fails in the other. So its caches are emptied on the way in and
    on the way out. Nothing is done unless JAX is imported, and in single precision.

    Yields
    ------
    None

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> with kit.own_jax_caches():
    ...     print("Compile under jax.enable_x64 here.")
    Compile under jax.enable_x64 here.
    """
    with contextlib.ExitStack() as stack:
        if jax := _jax_in_single():
            jax.clear_caches()
            stack.callback(jax.clear_caches)
        yield


@dataclass
class InDouble:
    """A function that may use JAX. If it refuses doubles at first, as float32 weights can, it is
    left in single precision."""

    function: Callable[..., Any]
    able: bool | None = None

    def __call__(self, *args: Any) -> Any:
        if self.able is not False and (jax := _jax_in_single()):
            try:
                with jax.enable_x64(True):
                    output = self.function(*args)
            except TypeError:
                if self.able:
                    raise
                self.able = False
                jax.clear_caches()
            else:
                self.able = True
                return output
        return self.function(*args)
