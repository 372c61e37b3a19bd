"""Constraints on the parameters, as rows of ``matrix @ p <= limits``."""

import ast
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from proxicbo_core import InputError, kit
from proxicbo_core.kit import Array

_LINEAR = "Constraints must be linear. Write any other relation into the model."


def constraint_rows(given: Any, names: tuple[str, ...]) -> Array:
    """Rows of coefficients, each followed by its limit. An equation is two opposite rows."""
    single = isinstance(given, Mapping | str) or not np.iterable(given)
    rows = [np.empty((0, len(names) + 1))]
    for own in [] if given is None else [given] if single else given:
        forms, low, high = _of_text(own, names) if isinstance(own, str) else _of_scipy(own, names)
        low, high = (np.broadcast_to(side, len(forms)) for side in (low, high))
        for sign, limit in ((1, high), (-1, low)):
            stated = sign * np.column_stack([forms[:, :-1], limit - forms[:, -1]])
            rows.append(stated[np.isfinite(limit)])
    return np.concatenate(rows)


def _of_text(text: str, names: tuple[str, ...]) -> tuple[Array, Any, Any]:
    """Forms of coefficients and a constant, with their lower and upper limits."""

    def form(node: ast.expr) -> Array:
        match node:
            case ast.Name(name) if name in names:
                return np.eye(len(names) + 1)[names.index(name)]
            case ast.Name(name):
                raise InputError(
                    f"The constraint {text!r} names {name!r}, but the model's parameters are "
                    f"{', '.join(names)}."
                )
            case ast.Constant(int() | float() as number):
                return np.append(np.zeros(len(names)), number)
            case ast.UnaryOp(ast.USub(), inner):
                return -form(inner)
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                return form(left) + form(right) * (1 if isinstance(sign, ast.Add) else -1)
            case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right):
                a, b = form(left), form(right)
                if not b[:-1].any() and b[-1]:
                    return a * b[-1] if isinstance(sign, ast.Mult) else a / b[-1]
                if not a[:-1].any() and isinstance(sign, ast.Mult):
                    return a[-1] * b
        raise InputError(f"The constraint {text!r} is not a sum of multiples. {_LINEAR}")

    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except SyntaxError:
        tree = None
    kinds: dict[type, Any] = {ast.Lt: (-np.inf, 0), ast.LtE: (-np.inf, 0), ast.Eq: (0, 0)}
    kinds |= {ast.Gt: (0, np.inf), ast.GtE: (0, np.inf)}
    if not isinstance(tree, ast.Compare) or not all(type(sign) in kinds for sign in tree.ops):
        raise InputError(f"The constraint {text!r} must compare parameters with <, > or ==.")
    sides = map(form, [tree.left, *tree.comparators])
    low, high = np.transpose([kinds[type(sign)] for sign in tree.ops])
    return np.array([a - b for a, b in itertools.pairwise(sides)]), low, high


def _of_scipy(own: Any, names: tuple[str, ...]) -> tuple[Array, Any, Any]:
    limits = kit.parse_constraints([own], np.zeros(len(names)))
    if limits is None:
        return np.empty((0, len(names) + 1)), 0, 0
    return _affine(limits, len(names)), limits.lower, limits.upper


def _affine(function: Callable[[Array], Any], count: int) -> Array:
    probes = np.random.default_rng(0).normal(0, 10, (3, count))
    with np.errstate(all="ignore"):
        values = np.array(
            [np.ravel(function(p)) for p in [*np.eye(count + 1, count), *probes]], float
        )
    slopes, constant = values[:count] - values[count], values[count]
    if not np.allclose(probes @ slopes + constant, values[count + 1 :], 1e-9, 0):
        raise InputError(_LINEAR)
    return np.column_stack([slopes.T, constant])
