"""A factor's Python code, parsed so that it records the value of each step when it runs."""

from __future__ import annotations

import ast
import copy
import keyword
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from lpinf._types import Mask

Columns = Mapping[str, "pd.Series[Any]"]
Steps = dict[object, Any]

# A term that calls one of these on a column handles that column's missing values itself.
_MISSING_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "fillna"}


class _Names(ast.NodeTransformer):
    """Turns Q("a b") into a name, and the f of f(x) into "f()", which no column can hide."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(name)]):
                return ast.Name(str(name), ast.Load())
            case ast.Call(ast.Name() as function):
                function.id += "()"
        return self.generic_visit(node)


class _Recorded(ast.NodeTransformer):
    """Passes the value of every step through a function named "<step>"."""

    def visit(self, node: ast.AST) -> Any:
        self.generic_visit(node)
        if isinstance(node, ast.Name) and keyword.iskeyword(node.id):
            return ast.parse(f"globals()[{node.id!r}]", mode="eval").body
        if not isinstance(node, ast.Call | ast.Compare | ast.BinOp | ast.Attribute):
            return node
        return ast.Call(ast.Name("<step>", ast.Load()), [ast.Constant(_place(node)), node], [])


def _place(node: Any) -> Any:
    return getattr(node, "col_offset", None), getattr(node, "end_col_offset", None)


def _names(node: ast.AST, skip: Any = ()) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    elif not isinstance(node, skip):
        for child in ast.iter_child_nodes(node):
            yield from _names(child, skip)


class Expression:
    """The code of one factor.

    Attributes
    ----------
    names
        The names that it uses. Those that it calls end in "()".
    column, labels
        The name z if the code is just z, or just C(z, ...), respectively; otherwise None.
    local_names
        The names that it binds itself, as in a lambda.
    tested_for_missing
        The names that it passes to isna, fillna and the like.
    mentions_blank
        Whether it contains the empty string.
    """

    def __init__(self, code: str) -> None:
        self.tree: ast.expr = _Names().visit(ast.parse(code, mode="eval").body)
        self.names = list(dict.fromkeys(_names(self.tree)))
        self.column = self.tree.id if isinstance(self.tree, ast.Name) else None
        self.labels: str | None = None
        self.local_names: set[str] = set()
        self.tested_for_missing: set[str] = set()
        self.mentions_blank = False
        for node in ast.walk(self.tree):
            match node:
                case ast.Call(ast.Name("C()"), [ast.Name(name), *_]) if node is self.tree:
                    self.labels = name
                case ast.Call(ast.Name(name) | ast.Attribute(attr=name)):
                    if name.removesuffix("()") in _MISSING_TESTS:
                        self.tested_for_missing.update(_names(node))
                case ast.arg(name) | ast.Name(name, ast.Store()):
                    self.local_names.add(name)
                case ast.Constant(""):
                    self.mentions_blank = True
        recorded = ast.Expression(_Recorded().visit(copy.deepcopy(self.tree)))
        self._recorded = ast.fix_missing_locations(recorded)

    def run(self, scope: dict[str, Any]) -> tuple[Any, Steps]:
        """Return the code's value, and that of each step."""
        steps: Steps = {}

        def record(place: object, value: Any) -> Any:
            steps[place] = value
            return value

        with np.errstate(all="ignore"):
            return eval(
                compile(self._recorded, "<term>", "eval"), scope | {"<step>": record}
            ), steps

    def classifies_missing(self, columns: Columns, steps: Steps, n_rows: int) -> Mask:
        """Return the rows in which a missing value became a class, as NaN > 0 becomes False.

        `columns` are the code's inputs, and `steps` the values that `run` recorded for them.
        """
        no_rows, classified = np.zeros((2, n_rows), dtype=bool)
        is_missing = {
            name: pd.isna(columns[name].array) for name in columns.keys() - self.tested_for_missing
        }

        def still_missing(node: ast.AST) -> Any:
            if isinstance(node, ast.Name):
                return is_missing.get(node.id, no_rows)
            rows = np.logical_or.reduce([no_rows, *map(still_missing, ast.iter_child_nodes(node))])
            value: Any = steps.get(_place(node))
            if np.isscalar(value) or isinstance(value, pd.api.typing.SeriesGroupBy):
                return no_rows
            if not isinstance(value, pd.Series | np.ndarray) or value.shape != (n_rows,):
                return rows
            kinds = {columns[name].dtype.kind for name in _names(node) if name in columns}
            kind, missing = value.dtype.kind.replace("U", "O"), np.asarray(pd.isna(value))
            cannot_be_missing = isinstance(value.dtype, np.dtype) and kind in "biu"
            if cannot_be_missing or (kind in "bO" and kind not in kinds):
                classified[rows & ~missing] = True
            return rows & missing

        if np.any(list(is_missing.values())):
            still_missing(self.tree)
        return np.asarray(classified)

    def multiplies(self, first: set[str], second: set[str]) -> bool:
        """Tell whether a column in `first` is multiplied by one in `second`.

        A column in `first` does not count if it is only compared, as x is in (x > 0) * z.
        """
        return any(
            first.intersection(_names(one, ast.Compare)) and second.intersection(_names(other))
            for node in ast.walk(self.tree)
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
            for one, other in ((node.left, node.right), (node.right, node.left))
        )


expression = lru_cache(maxsize=1024)(Expression)
