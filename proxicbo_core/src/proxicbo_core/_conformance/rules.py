"""The assertions that all the checks are made of."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.device import HOST, CannotRun, choose_device
from .._problem.placed import place, view_on


def expect(holds: Any, rule: str) -> None:
    # Not an assert statement, which `python -O` would remove.
    if not holds:
        raise AssertionError(rule)


def expect_close(found: Any, wanted: Any, rtol: float, rule: str) -> None:
    """Equal to ``rtol`` of the largest finite entry, with infinities in the same places."""
    found, wanted = np.asarray(found), np.asarray(wanted)
    expect(found.shape == wanted.shape, f"{rule} The shapes are {found.shape} and {wanted.shape}.")
    size = np.max(np.abs(wanted), where=np.isfinite(wanted), initial=0)
    apart = ~np.isclose(found, wanted, rtol=0, atol=rtol * size)
    if apart.any():
        raise AssertionError(f"{rule} Found {found[apart][0]:.8g} for {wanted[apart][0]:.8g}.")


def call(method: Callable[..., Any], *arguments: Any) -> Any:
    """The method's answer, after making sure that it leaves its arguments alone."""
    copies = [np.copy(given) if isinstance(given, np.ndarray) else given for given in arguments]
    answer = method(*copies)
    expect(
        all(map(np.array_equal, copies, arguments)),
        f"{getattr(method, '__name__', 'A method')} writes to its argument. Work on a copy.",
    )
    return answer


def expect_batching(
    name: str, whole: Any, alone: Callable[[int, slice], Any], cloud: Array, rtol: float
) -> None:
    """``whole`` must hold what ``alone(problem, particle)`` gives for each particle by itself."""
    expect(
        np.shape(whole)[:2] == cloud.shape[:2],
        f"Batching: {name} gave shape {np.shape(whole)} for a cloud of shape {cloud.shape}. "
        "The first two axes, problem and particle, must stay.",
    )
    rows = [
        np.concatenate([alone(row, slice(n, n + 1)) for n in range(cloud.shape[1])], axis=1)
        for row in range(len(cloud))
    ]
    rule = f"Batching: {name} of a particle depends on the rest of the cloud, or take is wrong."
    expect_close(whole, np.concatenate(rows), rtol, rule)


def placed(part: Any, device: Any) -> Any:
    """The part, with each of its calls sent to the device."""
    device = choose_device(device)
    if device == HOST or part is None:
        return part
    # A part that needs no view computes wherever its argument is, which here is the host.
    return view_on(part, device) if (own := place(part, device)) is part else own


@contextlib.contextmanager
def must_run_there() -> Iterator[None]:
    """Decorates a check, for which a part that cannot run on the device breaks a rule."""
    try:
        yield
    except CannotRun as error:
        raise AssertionError(f"Device: {error}") from error
