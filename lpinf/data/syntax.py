"""Reading a formula, and refusing those that do not mean what they seem to."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import patsy

from lpinf._checks import show

_QUOTED = r"""'[^']*'|"[^"]*\""""
_DEGREE_HINT = "The polynomial's degree is set by p=, as in lprobust('y ~ x', data, p=2)."


@dataclass(frozen=True)
class Syntax:
    """The code of a formula's response, its smoothed variable, and its controls' factors."""

    text: str
    response: str | None
    smoothed: str
    controls: tuple[tuple[str, ...], ...]

    @property
    def control_codes(self) -> list[str]:
        """The code of every factor among the controls."""
        return list(dict.fromkeys(code for term in self.controls for code in term))

    @property
    def codes(self) -> list[str]:
        """The code of every factor."""
        return [code for code in (self.response, self.smoothed) if code] + self.control_codes


def _quoted_name(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


@lru_cache(maxsize=1024)
def plain_name(code: str) -> str | None:
    """Return the column that a factor merely names, as x or Q("x") do."""
    return code if code.isidentifier() else _quoted_name(ast.parse(code, mode="eval").body)


def display_name(code: str) -> str:
    """Return the text by which a factor is shown."""
    return plain_name(code) or code


@lru_cache(maxsize=1024)
def names_in(code: str) -> tuple[str, ...]:
    """Return the names that a factor looks up."""
    nodes = ast.walk(ast.parse(code, mode="eval"))
    found = (node.id if isinstance(node, ast.Name) else _quoted_name(node) for node in nodes)
    return tuple(dict.fromkeys(name for name in found if name is not None))


def _check_powers(text: str, codes: list[str]) -> None:
    bare, count = re.sub(_QUOTED, "", text), 1
    while count:
        # Blank out calls and single parenthesised terms, from the inside out.
        bare, count = re.subn(r"(?<=\w)\([^()]*\)|\([^()+:*]*\)|\[[^\[\]]*\]", "_", bare)
    if re.search(r"[^\s)]\s*\*\*", bare):
        raise ValueError(
            f"In the formula {text!r}, ** is not a power: patsy reads x**2 as x. {_DEGREE_HINT} "
            "To square a variable, write I(z**2)."
        )
    operators = {type(node) for code in codes for node in ast.walk(ast.parse(code, mode="eval"))}
    if ast.BitXor in operators:
        raise ValueError(
            f"In the formula {text!r}, ^ is not a power. {_DEGREE_HINT} To square a variable, "
            "write I(z**2)."
        )
    if any(
        isinstance(getattr(ast.parse(code, mode="eval").body, "op", None), ast.BitOr)
        for code in codes
    ):
        raise ValueError(
            f"The formula {text!r} uses |. For a curve per group use by=; for fixed effects add "
            "+ C(group)."
        )


def _parse(text: str) -> tuple[list[list[str]], list[list[str]]]:
    try:
        description = patsy.ModelDesc.from_formula(text)
        left, right = (
            [[factor.code for factor in term.factors] for term in side if term.factors]
            for side in (description.lhs_termlist, description.rhs_termlist)
        )
        _check_powers(text, [code for term in left + right for code in term])
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", "invalid syntax")
        raise ValueError(
            f"The formula {text!r} cannot be read ({reason}). It should look like 'y ~ x'. Quote a "
            "name that has spaces or symbols, or is a Python keyword: 'Q(\"hourly wage\") ~ age'."
        ) from None
    return left, right


def parse_formula(formula: Any, data: Any, density: bool) -> Syntax:
    """Split a formula into its parts."""
    call = "kdrobust('x', data)" if density else "lprobust('y ~ x', data)"
    if not isinstance(formula, str):
        if isinstance(data, str):
            raise TypeError(f"The formula comes first and the data second: {call}.")
        arrays = "{'x': x}" if density else "{'y': y, 'x': x}"
        raise TypeError(
            f"formula must be a string, as in {call}; got {show(formula)}. For arrays, use "
            f"{call.replace('data', arrays)}"
            + ("." if density else " or LocalPolyRBC(y, x).fit().")
        )
    left, right = _parse(formula)
    if density and (left or len(right) != 1):
        raise ValueError(
            "A density's formula is one variable, such as 'income' or '~ np.log(income)'; "
            f"got {formula!r}."
        )
    if not density and (len(left) != 1 or len(left[0]) != 1 or not right):
        raise ValueError(
            "The formula needs one response and a variable to smooth over, as in 'y ~ x' or "
            f"'y ~ x + control'; got {formula!r}."
        )
    if len(right[0]) != 1:
        raise ValueError(
            f"The first term after ~ is the one variable to smooth over; got the interaction "
            f"{':'.join(right[0])!r}. For a product write I(a * b); for a curve per group use by=."
        )
    return Syntax(formula, left[0][0] if left else None, right[0][0], tuple(map(tuple, right[1:])))
