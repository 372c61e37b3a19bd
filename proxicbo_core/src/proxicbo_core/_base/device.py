"""The device that a call runs on, and the errors that belong to it."""

import contextlib
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError, ProxiCBOError, require
from .kinds import namespace, put, to_host

# PyTorch has a class only for its GPU allocator's failure. The rest are known by their words.
_NO_MEMORY = re.compile(r"out of memory|can't allocate memory|_ALLOC_FAILED")


class CannotRun(InputError):
    """A part does not compute on the arrays of a device."""


@dataclass(frozen=True)
class Device:
    """Where a call keeps its large arrays. ``choose_device`` makes one.

    Parameters
    ----------
    handle : object, optional
        PyTorch's device, or None for NumPy on the host.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> device = kit.choose_device(None)
    >>> device.name, device.put([1, 2], float).tolist()
    ('numpy', [1.0, 2.0])
    """

    handle: Any = None

    @property
    def name(self) -> str:
        """What a result records."""
        return "numpy" if self.handle is None else str(self.handle)

    @property
    def xp(self) -> Any:
        """The namespace of its arrays."""
        return namespace(self.handle)

    @property
    def memory(self) -> int | None:
        """All the bytes of a GPU, free or not; None where the memory is the host's."""
        if getattr(self.handle, "type", None) != "cuda":
            return None
        return int(self.xp.cuda.get_device_properties(self.handle).total_memory)

    def put(self, array: Any, dtype: Any = None) -> Any:
        """Move an array here, if need be in another of NumPy's types. It may share memory."""
        if self.handle is None:
            return np.asarray(to_host(array), dtype)
        return put(array, self.xp, self.handle, dtype)

    def check_memory(self, what: str, size: float, fix: str) -> None:
        """As the function ``check_memory``, for a device that has memory of its own."""
        if (memory := self.memory) is not None and size > memory:
            raise InputError(
                f"{what} needs about {size / 1e9:,.1f} GB of memory, "
                f"but the device {self.name} has {memory / 1e9:.1f} GB. {fix}"
            )

    @contextlib.contextmanager
    def explained(self, fix: str) -> Iterator[None]:
        """Name the cause if memory runs out here, with the advice ``fix``; or if code that is
        written for tensors meets NumPy's arrays."""
        try:
            yield
        except RuntimeError as error:
            if self.handle is None or not _NO_MEMORY.search(str(error)):
                raise
            raise InputError(
                f"The device {self.name} ran out of memory. {fix} {first_line(error)}"
            ) from error
        except TypeError as error:
            if self.handle is not None or "Tensor" not in str(error):
                raise
            raise InputError(
                "Code that is written with PyTorch was given NumPy's arrays. Pass device='cpu' or "
                f"device='cuda', and it gets tensors. {first_line(error)}"
            ) from error

    def blame(self, part: str, error: Exception, on_host: Callable[[], object]) -> None:
        """Raise an error that names ``part``, if it has failed for the kind of its arrays.

        ``on_host`` tries it with NumPy's. If that fails too, the fault is another, and is left.
        """
        if self.handle is None or isinstance(error, ProxiCBOError) or _NO_MEMORY.search(str(error)):
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                on_host()
        except Exception:
            error.add_note(f"{part} raised this on the device {self.name}.")
            return
        cause = f"it raised {type(error).__name__}: {first_line(error)}"
        raise self.cannot_run(part, cause) from error

    def cannot_run(self, part: str, cause: str) -> InputError:
        """The error for a part that computes only in NumPy."""
        return CannotRun(
            f"{part} cannot run on the device {self.name}: {cause}. Leave out device, or write it "
            "for tensors. An object with on_host = True is given NumPy's arrays instead."
        )


HOST = Device()


def device_of(array: Any) -> Device:
    """Give the device that an array lives on.

    Parameters
    ----------
    array : object
        A tensor, or anything on the host.

    Returns
    -------
    Device
        Its device.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.device_of([1.0, 2.0]).name
    'numpy'
    """
    return HOST if namespace(array) is np else Device(array.device)


def choose_device(device: Any) -> Device:
    """Check that a device exists and works.

    Parameters
    ----------
    device : str, torch.device, Device or None
        A PyTorch device or its name, such as ``"cuda"``, ``"cuda:1"`` or ``"cpu"``. None is NumPy.

    Returns
    -------
    Device
        The device, with its number if it has one.

    Raises
    ------
    InputError
        If there is no such device, or it has no double precision.
    PluginError
        If PyTorch is not installed.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.choose_device(None).name
    'numpy'
    """
    if device is None or isinstance(device, Device):
        return device or HOST
    if isinstance(device, str):
        torch = require("torch", f"The device {device!r}", "torch")
        try:
            device = torch.device(device)
        except RuntimeError:
            raise InputError(
                f"PyTorch knows no device {device!r}. Give 'cuda', 'cuda:1' and so on, or 'cpu'."
            ) from None
    xp = namespace(device)
    if xp is np or hasattr(device, "shape"):
        raise InputError(f"device must be a PyTorch device or its name, not {device!r:.60}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            probe = xp.ones(1, dtype=xp.float64, device=device)
            to_host(probe + probe)
    except Exception as error:  # PyTorch raises one of five classes, by what is missing.
        raise InputError(
            f"The device {device} is missing here, or cannot compute in double precision: "
            f"{first_line(error)}. Leave out device to run on NumPy."
        ) from error
    return Device(probe.device)


def first_line(error: Exception) -> str:
    return textwrap.shorten(
        str(error).strip().partition("\n")[0], 200, placeholder=" [...]"
    ).rstrip(".")
