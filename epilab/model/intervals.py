"""Interval arithmetic: bounds on an expression, given bounds on its parts."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

Bounds = tuple[Any, Any]  # the least and the greatest value, as numbers or as arrays

_RISING: dict[Any, Any] = {
    sp.exp: np.exp,
    sp.tanh: np.tanh,
    sp.log: lambda x: np.log(np.maximum(x, 0.0)),
}


def bounds(expr: sp.Expr, known: Callable[[sp.Expr], Bounds | None]) -> Bounds:
    """Bounds that hold the value, and may be too wide. `known` gives at least each symbol's."""
    if expr.is_number:
        return np.float64(expr), np.float64(expr)
    if (given := known(expr)) is not None:
        return given
    with np.errstate(all="ignore"):
        return combine(expr, [bounds(arg, known) for arg in expr.args])


def combine(expr: sp.Expr, parts: list[Bounds]) -> Bounds:
    """Bounds on an expression from those on its arguments."""
    lows, highs = zip(*parts, strict=True)
    if expr.is_Add:
        return sum(lows), sum(highs)
    if expr.is_Mul:
        return functools.reduce(_product, parts)
    if expr.is_Pow:
        return _power(*parts)
    if isinstance(expr, sp.Max) and len(parts) == 2 and expr.args[0] == -expr.args[1]:
        return _absolute(parts[0])
    if isinstance(expr, sp.Min | sp.Max):
        pick = np.minimum if isinstance(expr, sp.Min) else np.maximum
        return functools.reduce(pick, lows), functools.reduce(pick, highs)
    if isinstance(expr, sp.sin | sp.cos):
        shift = np.pi / 2 * isinstance(expr, sp.sin)
        return _cosine(lows[0] - shift, highs[0] - shift)
    if expr.func in _RISING:
        return _RISING[expr.func](lows[0]), _RISING[expr.func](highs[0])
    return -np.inf, np.inf


def _hull(values: list[Any]) -> Bounds:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _product(a: Bounds, b: Bounds) -> Bounds:
    return _hull([np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b])


def _absolute(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    n = exponent[0]
    if np.ndim(n) or n != exponent[1] or n % 1:  # such a power has no negative base
        return _hull([np.maximum(x, 0.0) ** y for x in base for y in exponent])
    low, high = base if n % 2 else _absolute(base)
    least, most = _hull([np.power(low, n), np.power(high, n)])
    pole = (n < 0) & (low < 0) & (high >= 0)
    return np.where(pole, -np.inf, least), np.where(pole, np.inf, most)


def _cosine(low: Any, high: Any) -> Bounds:
    def passes(angle: float) -> Any:
        return np.floor((high - angle) / (2 * np.pi)) >= np.ceil((low - angle) / (2 * np.pi))

    least, most = _hull([np.cos(low), np.cos(high)])
    return np.where(passes(np.pi), -1.0, least), np.where(passes(0.0), 1.0, most)
