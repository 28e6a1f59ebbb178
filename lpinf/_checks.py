"""Checks of single arguments, and the package's stated limits."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

MAX_DEGREE = 10
MAX_POINTS = 1_000_000
MAX_COVARIANCE_POINTS = 10_000


def show(value: object) -> str:
    """Return a short form of a value for an error message."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    if len(text) <= 60 and "\n" not in text:
        return text
    return f"{value[:50]!r}..." if isinstance(value, str) else f"a {type(value).__name__}"


def closest(name: str, known: Iterable[object]) -> list[str]:
    """Return the known names that look most like a misspelt one."""
    by_folded = {str(item).strip().lower(): str(item) for item in known}
    return [by_folded[key] for key in difflib.get_close_matches(name.lower(), by_folded, 3, 0.6)]


def choice(name: str, value: object, options: Mapping[str, T] | Iterable[str]) -> Any:
    """Look up a name in any letter case. A plain list of options returns the name itself."""
    table = options if isinstance(options, Mapping) else {key: key for key in options}
    listed = ", ".join(map(repr, table))
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {listed}; got {show(value)}.")
    key = value.strip().lower()
    if key not in table:
        hint = "".join(f" Did you mean {near!r}?" for near in closest(key, table)[:1])
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.{hint}")
    return table[key]


def strategy(
    name: str, value: Any, known: Mapping[str, T], protocol: type, method: str, hint: str = ""
) -> Any:
    """Return the `known` object that a name stands for, or a user's object that has the `method`.

    The class of such an object is instantiated.
    """
    if isinstance(value, str):
        return choice(name, value, known)
    if not isinstance(value, protocol):
        raise TypeError(
            f"{name} must be one of {', '.join(map(repr, known))}, or an object with the method "
            f"{method}; got {show(value)}.{hint}"
        )
    return value() if isinstance(value, type) else value


def real(
    name: str, value: Any, wanted: str = "a number", is_valid: Callable[[float], bool] | None = None
) -> float:
    """Return a finite number that `is_valid`. Errors say that it must be what is `wanted`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}; got {show(value)}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be {wanted}, and finite; got {show(value)}.")
    if is_valid is not None and not is_valid(float(value)):
        raise ValueError(f"{name} must be {wanted}; got {show(value)}.")
    return float(value)


def non_negative(name: str, value: object, wanted: str = "a number, 0 or more") -> float:
    """Return a finite number that is 0 or more."""
    return real(name, value, wanted, lambda number: number >= 0)


def fraction(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    return real(name, value, "a number between 0 and 1, both excluded", lambda share: 0 < share < 1)


def integer(name: str, value: Any, minimum: int, limit: int | None = None) -> int:
    """Return a whole number within bounds."""
    wanted = f"a whole number, {minimum} or more"
    number = real(name, value, wanted, lambda number: number.is_integer() and number >= minimum)
    if limit is not None and number > limit:
        raise ValueError(f"{name}={int(number):,} is above the limit of {limit:,}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return True or False, and refuse what is merely truthy."""
    if isinstance(value, np.bool_ | numbers.Integral) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False; got {show(value)}.")


def alpha_of_level(level: object) -> float:
    """Turn a confidence level in percent into the share that is left out."""
    wanted = "a percentage above 1 and below 100, such as 95"
    percent = real("level", level, wanted)
    if not 1 < percent < 100:
        hint = f" Use level={100 * percent:g}." if 0.01 < percent < 1 else ""
        raise ValueError(f"level must be {wanted}; got {show(level)}.{hint}")
    return (100 - percent) / 100


def degrees(p: object, deriv: object) -> tuple[int, int]:
    """Return the degree, which defaults to deriv + 1, and the derivative."""
    order = integer("deriv", deriv, 0, MAX_DEGREE)
    degree = integer("p", order + 1 if p is None else p, 0, MAX_DEGREE)
    if order > degree:
        raise ValueError(
            f"deriv={order} needs a polynomial of at least that degree; got p={degree}. "
            f"Use p={order} or more, or leave p out."
        )
    return degree, order
