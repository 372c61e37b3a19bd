"""The hooks that a plugin may implement.

A plugin is a module named in the entry-point group ``proxicbo``. It states the hook version it was
written for, ``PROXICBO_HOOK_VERSION = 1``, and marks its hooks with ``@hookimpl``.

Most hooks return ``{name: factory}``. A factory is a callable, or a ``"module:attribute"`` string
that is imported on first use. Strings keep ``proxicbo --help`` fast.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pluggy

HOOK_VERSION = 1

hookimpl = pluggy.HookimplMarker("proxicbo")
_hookspec = pluggy.HookspecMarker("proxicbo")

Factories = Mapping[str, str | Callable[..., Any]]


@_hookspec
def proxicbo_forward_models() -> Factories | None:
    """Factories of forward models, for ``create("forward", name, **options)``."""


@_hookspec
def proxicbo_likelihoods() -> Factories | None:
    """Factories of likelihoods, for ``create("likelihood", name, data=...)``."""


@_hookspec
def proxicbo_prox_operators() -> Factories | None:
    """Factories of convex terms g, for ``create("prox", name, **options)``."""


@_hookspec
def proxicbo_solvers() -> Factories | None:
    """Factories of solvers, for ``create("solver", name)`` and ``solver=name``."""


@_hookspec
def proxicbo_searches() -> Factories | None:
    """Factories of searches, for ``create("search", name)`` and ``search=name``."""


@_hookspec
def proxicbo_descents() -> Factories | None:
    """Factories of local descents, for ``create("descent", name)`` and ``descent=name``."""


@_hookspec
def proxicbo_defaults() -> Mapping[str, Sequence[str]] | None:
    """The names of the parts to use where the user names none, from the most preferred on.

    Under ``"search"``, the first serves each problem that does not choose its own starts. Under
    ``"descent"``, the first whose needs a problem meets is its descent. The core's own come last.
    A plugin that answers this hook changes the results of all who install it.
    """


@_hookspec
def proxicbo_problems() -> Factories | None:
    """Factories of whole problems, for ``create("problem", name)`` and ``proxicbo solve``."""


@_hookspec
def proxicbo_readers() -> Factories | None:
    """Functions that read a file, for ``create("reader", name, path=...)``.

    A name is a domain and a file suffix, such as ``"photons.mat"``. The domain's plugin defines
    the options and what the reader returns.
    """


@_hookspec
def proxicbo_studies() -> Factories | None:
    """Factories of studies, for ``proxicbo study NAME``."""


@_hookspec
def proxicbo_commands() -> Factories | None:
    """Subcommands of ``proxicbo``: each a ``typer.Typer`` or a function that Typer can call.

    Their modules load for every command, so import NumPy and the like inside the functions.
    """


@_hookspec(firstresult=True)
def proxicbo_adapt(kind: str, candidate: Any) -> Any:
    """Wrap another library's object as a ``"prox"`` or a ``"forward"``, or return None.

    The hook is also asked about the plain function given to ``minimize`` without a gradient, as
    the kind ``"gradient"``. The candidate is then ``(function, point, output)``: the function of
    one point, and one call's argument and result. Answer with a function that maps an ``(n, d)``
    array to the values ``(n,)`` and the gradients ``(n, d)``.
    """
