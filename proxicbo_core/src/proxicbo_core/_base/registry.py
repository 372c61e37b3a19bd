"""Finds plugins and turns registered names into objects."""

import functools
import inspect
import pkgutil
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import pluggy

from .. import hookspecs
from .errors import InputError, PluginError, suggest

HOOKS = {
    "forward": "proxicbo_forward_models",
    "likelihood": "proxicbo_likelihoods",
    "prox": "proxicbo_prox_operators",
    "solver": "proxicbo_solvers",
    "search": "proxicbo_searches",
    "descent": "proxicbo_descents",
    "problem": "proxicbo_problems",
    "reader": "proxicbo_readers",
    "study": "proxicbo_studies",
    "command": "proxicbo_commands",
}


@dataclass(frozen=True)
class Plugin:
    """A loaded plugin and the factories it offers, by kind and name."""

    name: str
    version: str
    factories: dict[str, hookspecs.Factories]


class Registry:
    """The plugins of this process. One that fails to load is kept in ``failures``."""

    def __init__(self) -> None:
        self.manager = pluggy.PluginManager("proxicbo")
        self.manager.add_hookspecs(hookspecs)
        self.plugins: list[Plugin] = []
        self.failures: dict[str, str] = {}

    def discover(self) -> None:
        for entry in sorted(metadata.entry_points(group="proxicbo"), key=lambda e: e.name):
            try:
                self.add(entry.load(), entry.name, entry.dist.version if entry.dist else "")
            except PluginError as error:
                self.failures[entry.name] = str(error)
            except (Exception, SystemExit) as error:
                self.failures[entry.name] = f"{type(error).__name__}: {error}"

    def add(self, plugin: object, name: str, version: str = "") -> None:
        written_for = getattr(plugin, "PROXICBO_HOOK_VERSION", 1)
        if written_for != hookspecs.HOOK_VERSION:
            raise PluginError(
                f"Plugin {name!r} was written for hook version {written_for!r}, but this "
                f"proxicbo-core speaks hook version {hookspecs.HOOK_VERSION}. "
                "Upgrade whichever of the two is older."
            )
        if self.manager.has_plugin(name) or self.manager.is_registered(plugin):
            raise PluginError(f"Plugin {name!r} is registered twice. Give each its own name.")
        try:
            self.manager.register(plugin, name)
            self.manager.check_pending()
            factories = {kind: self._ask(plugin, hook) for kind, hook in HOOKS.items()}
        except Exception as error:
            hooks = [hook.name for hook in self.manager.get_hookcallers(plugin) or ()]
            known = [hook for hook in vars(hookspecs) if hook.startswith("proxicbo_")]
            hint = "".join(f". {suggest(hook, known)}" for hook in hooks if hook not in known)
            self.manager.unregister(plugin, name)
            raise PluginError(f"Plugin {name!r} has a broken hook: {error}{hint}") from error
        self.plugins.append(Plugin(name, version, factories))

    def add_part(self, kind: str, name: str, factory: Callable[..., Any]) -> None:
        """It replaces one that was added in this way, as when a notebook's cell runs again."""
        label = f"{kind}-{name}"
        others = [plugin for plugin in self.plugins if plugin.name != label]
        if name in self.names(kind) and (
            owners := [plugin.name for plugin in others if name in plugin.factories[kind]]
        ):
            raise PluginError(f"The plugin {owners[0]!r} has a {kind} {name!r}. Use another name.")
        factories: dict[str, hookspecs.Factories] = {own: {} for own in HOOKS}
        self.plugins = [*others, Plugin(label, "", factories | {kind: {name: factory}})]

    def _ask(self, plugin: object, hook: str) -> hookspecs.Factories:
        for implementation in getattr(self.manager.hook, hook).get_hookimpls():
            if implementation.plugin is plugin:
                return dict(implementation.function() or {})
        return {}

    def names(self, kind: str) -> list[str]:
        if kind not in HOOKS:
            raise PluginError(f"Unknown kind {kind!r}. {suggest(str(kind), HOOKS)}")
        return sorted({name for plugin in self.plugins for name in plugin.factories[kind]})

    def defaults(self, kind: str) -> list[str]:
        """The parts that may be used without being named, from the most preferred on."""
        answers = self.manager.hook.proxicbo_defaults()
        return [name for answer in answers for name in answer.get(kind, ())]

    def factory(self, kind: str, name: str, package: str | None = None) -> Callable[..., Any]:
        known = self.names(kind)
        owners = [plugin for plugin in self.plugins if name in plugin.factories[kind]]
        if len(owners) > 1:
            raise PluginError(
                f"The {kind} {name!r} is registered twice, by the plugins "
                f"{' and '.join(repr(p.name) for p in owners)}. Rename it in one, or uninstall one."
            )
        if not owners:
            hint = f"Install the package {package}." if package else suggest(str(name), known)
            failed = "".join(f" Plugin {n!r} failed to load: {e}" for n, e in self.failures.items())
            raise PluginError(f"No installed plugin offers the {kind} {name!r}. {hint}{failed}")
        target = owners[0].factories[kind][name]
        if not isinstance(target, str):
            return target
        try:
            return pkgutil.resolve_name(target)
        except Exception as error:
            raise PluginError(
                f"Plugin {owners[0].name!r} could not load its {kind} {name!r}: {error}"
            ) from error


@functools.cache
def registry() -> Registry:
    found = Registry()
    found.discover()
    return found


def signature_of(factory: Any) -> inspect.Signature:
    """Kept for classes, since a fit builds its parts anew for each few curves."""
    return (_kept_signature if isinstance(factory, type) else inspect.signature)(factory)


_kept_signature = functools.lru_cache(256)(inspect.signature)


def create(kind: str, name: str, /, *, provided_by: str | None = None, **options: Any) -> Any:
    """Build a part that a plugin has registered, by its name.

    Parameters
    ----------
    kind : str
        One of "forward", "likelihood", "prox", "solver", "search", "descent", "problem", "reader"
        and "study".
    name : str
        The registered name. ``available(kind)`` lists them.
    provided_by : str, optional
        The package that the error should recommend if the name is missing.
    **options
        The keywords of the part's class or factory.

    Returns
    -------
    object
        What the factory returns.

    Raises
    ------
    PluginError
        If the kind or the name is unknown, two plugins offer the name, or it cannot be loaded.
    InputError
        If an option is unknown, or a required one is missing.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> solver = pc.create("solver", "proxicbo", sigma1=0.5)
    >>> solver.name, solver.sigma1
    ('proxicbo', 0.5)
    """
    factory = registry().factory(kind, name, provided_by)
    signature = signature_of(factory)
    try:
        signature.bind_partial(**options)
        signature.bind(**options)
    except TypeError as error:
        accepted = ", ".join(signature.parameters) or "none"
        raise InputError(f"The {kind} {name!r}: {error}. Its options: {accepted}.") from None
    return factory(**options)


def available(kind: str) -> list[str]:
    """List the names that plugins have registered for one kind of part.

    Parameters
    ----------
    kind : str
        One of "forward", "likelihood", "prox", "solver", "search", "descent", "problem", "reader",
        "study" and "command".

    Returns
    -------
    list of str
        The names, in alphabetical order.

    Raises
    ------
    PluginError
        If the kind is unknown.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> "restarts" in pc.available("search")
    True
    """
    return registry().names(kind)


def register(plugin: object, name: str | None = None, *, kind: str | None = None) -> None:
    """Add a plugin, or a single part, to this process without installing a package.

    Its names can be used at once, and until the process ends. A plugin without hooks draws a
    warning.

    Parameters
    ----------
    plugin : module or object
        Anything with functions or methods that are marked with ``@hookimpl``. With ``kind``, the
        class or function that makes the part.
    name : str, optional
        The name of the plugin or part. By default that of the module, class or function.
    kind : str, optional
        The kind of a single part, such as "likelihood". Registering a part again replaces it.

    Raises
    ------
    PluginError
        If the plugin is a class and not an instance, it or its name is already registered, a hook
        is broken, or it was written for another version of the hooks. For a single part, if the
        kind is unknown or a plugin already has that name.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> class Bowl:
    ...     def value(self, v):
    ...         return (v**2).sum(axis=-1)
    >>> class MyProblems:
    ...     @pc.hookimpl
    ...     def proxicbo_problems(self):
    ...         return {"my_bowl": lambda size=2: pc.Problem(Bowl(), shape=(size,))}
    >>> pc.register(MyProblems())
    >>> pc.create("problem", "my_bowl", size=3).shape
    (3,)
    >>> pc.register(lambda: pc.Problem(Bowl(), shape=(5,)), "wide_bowl", kind="problem")
    >>> pc.create("problem", "wide_bowl").shape
    (5,)
    """
    name = name or str(getattr(plugin, "__name__", type(plugin).__name__))
    if kind is not None:
        if not callable(plugin):
            raise PluginError(f"Register the class or function that makes the {kind}.")
        registry().add_part(kind, name, plugin)
        return
    if isinstance(plugin, type) and any(map(_is_method_hook, vars(plugin).values())):
        raise PluginError(f"Register an instance, {plugin.__name__}(), and not the class.")
    registry().add(plugin, name)
    if not registry().manager.get_hookcallers(plugin):
        advice = "Give the kind of a single part, or mark each hook with @proxicbo_core.hookimpl."
        warnings.warn(f"{plugin!r} has no hooks, so it adds nothing. {advice}", stacklevel=2)


def _is_method_hook(member: Any) -> bool:
    return (
        inspect.isfunction(member)
        and "self" in inspect.signature(member).parameters
        and hasattr(member, "proxicbo_impl")
    )


def adapt(kind: str, candidate: Any) -> Any:
    """Wrap another library's object as a part of a problem, if a plugin knows how.

    The package proxicbo-standard, for instance, wraps matrices as forward models and PyProximal's
    operators as prox operators.

    Parameters
    ----------
    kind : str
        The part that is wanted, such as "forward" or "prox".
    candidate : object
        The object to wrap.

    Returns
    -------
    object
        The wrapper, or ``candidate`` itself if no plugin offers one.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> unknown = object()
    >>> kit.adapt("prox", unknown) is unknown
    True
    """
    adapted = registry().manager.hook.proxicbo_adapt(kind=kind, candidate=candidate)
    return candidate if adapted is None else adapted
