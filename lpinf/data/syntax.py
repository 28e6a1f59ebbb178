"""Reading a formula, and refusing those that do not mean what they seem to."""

from __future__ import annotations

import ast
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula as patsy_tree

from lpinf._checks import show
from lpinf.data.expression import expression

_POWER_HINT = (
    "The polynomial's degree is set by p=, as in lprobust('y ~ x', data, p=2). To square a "
    "variable, write I(z**2)."
)
Side = list[tuple[str, ...]]


def _check_powers(text: str, node: Any) -> None:
    if node.type == "**" and not node.args[0].args:
        raise ValueError(
            f"In the formula {text!r}, ** is not a power: patsy reads x**2 as x. {_POWER_HINT}"
        )
    for part in node.args:
        _check_powers(text, part)


def _check_operators(text: str) -> None:
    root = patsy_tree(text)
    if root.args[0].type == "-" and len(root.args[0].args) == 2:
        raise ValueError(f"In the formula {text!r}, - does not subtract. Write it as in I(y - z).")
    _check_powers(text, root)


def _check_factor(text: str, code: str) -> None:
    tree = expression(code).tree
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(left, ast.BitXor()) if not isinstance(left, ast.Compare):
                raise ValueError(f"In the formula {text!r}, ^ is not a power. {_POWER_HINT}")
            case ast.BinOp(op=ast.BitOr()) if node is tree:
                raise ValueError(
                    f"The formula {text!r} uses |. For a curve per group use by=; for fixed "
                    "effects use absorb=, or add + C(group)."
                )


@lru_cache(maxsize=256)
def _sides(text: str) -> tuple[Side, Side]:
    try:
        _check_operators(text)
        description = patsy.ModelDesc.from_formula(text)
        left, right = (
            [tuple(factor.code for factor in term.factors) for term in side if term.factors]
            for side in (description.lhs_termlist, description.rhs_termlist)
        )
        for term in left + right:
            for code in term:
                _check_factor(text, code)
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", "invalid syntax")
        raise ValueError(
            f"The formula {text!r} cannot be read ({reason}). It should look like 'y ~ x'. Quote a "
            "name that has spaces or symbols, or is a Python keyword: 'Q(\"hourly wage\") ~ age'."
        ) from None
    return left, right


def parse_terms(text: Any) -> Side:
    """Return the factors that each term multiplies, in the right side of a formula."""
    if not isinstance(text, str):
        raise TypeError(f"Give the covariates as text, such as 'age + C(race)'; got {show(text)}.")
    left, right = _sides(text) if text.strip() else ([], [])
    if left or not right:
        raise ValueError(
            f"Give covariates with no response, such as 'age + C(race)'; got {text!r}."
        )
    return right


def parse_formula(formula: Any, data: Any, density: bool) -> tuple[str | None, str, Side]:
    """Split a formula into the code of its parts.

    Returns
    -------
    response
        None for a density.
    smoothed
        The first term after ``~``.
    controls
        For each further term, the factors that it multiplies.
    """
    call = "kdrobust('x', data)" if density else "lprobust('y ~ x', data)"
    if not isinstance(formula, str):
        if isinstance(data, str):
            raise TypeError(f"The formula comes first and the data second: {call}.")
        cure = "kdrobust('x', {'x': x})" if density else "LocalPolyRBC(y, x).fit()"
        raise TypeError(
            f"formula must be a string, as in {call}; got {show(formula)}. For arrays, use {cure}."
        )
    left, right = _sides(formula)
    if density and (left or len(right) != 1):
        raise ValueError(
            "A density's formula is one variable, such as 'income' or '~ np.log(income)'; "
            f"got {formula!r}."
        )
    if not density and (len(left) != 1 or len(left[0]) != 1 or not right):
        raise ValueError(
            "The formula needs one response and a variable to smooth over, as in 'y ~ x' or "
            f"'I(y / z) ~ x + control'; got {formula!r}."
        )
    if len(right[0]) != 1:
        raise ValueError(
            f"The first term after ~ is the one variable to smooth over; got the interaction "
            f"{':'.join(right[0])!r}. For a product write I(a * b); for a curve per group use by=."
        )
    return left[0][0] if left else None, right[0][0], right[1:]
