"""The ways in which the likelihood's kernels are compiled.

None counts references to arrays, which would take longer than fitting a few photons does. So
they cannot allocate: their callers in Python pass in room to work.
"""

from typing import Any

import numba

from proxicbo_core.kit import kernel

_OPTIONS: Any = {"error_model": "numpy", "_nrt": False}

# Called from Python.
outer = kernel(**_OPTIONS)
# Called only from kernels, which hold and cache its code. A way in from Python would double the
# time to compile it.
_WITHOUT_WRAPPERS: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner: Any = numba.njit(**_OPTIONS, **_WITHOUT_WRAPPERS)
# Merged into its callers. Handing a problem's arrays to a small function takes longer than it runs.
merged: Any = numba.njit(**_OPTIONS, **_WITHOUT_WRAPPERS, forceinline=True)
