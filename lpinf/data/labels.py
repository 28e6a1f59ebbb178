"""Columns of labels: clusters, groups and categories."""

from __future__ import annotations

import decimal
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import show
from lpinf._types import Ints
from lpinf.data.columns import cure_for_text, distinct_values, looks_numeric, marks_missing


def blanks_as_missing(column: pd.Series[Any], name: str) -> pd.Series[Any]:
    """Return a column of labels with empty text as missing, which is how Stata stores it."""
    if column.dtype.kind != "O":
        return column
    texts = [label for label in distinct_values(column) if isinstance(label, str)]
    for label in texts:
        if label.strip() == "." or (
            label.strip() and marks_missing(label) and looks_numeric(column.astype(object))
        ):
            raise ValueError(
                f"{name} holds the label {label!r}. {cure_for_text(label)}; if not, rename it."
            )
    blank = [label for label in texts if not label.strip()]
    return column.mask(column.isin(blank)) if blank else column


def to_codes(column: pd.Series[Any], name: str, ordered: bool) -> tuple[Ints, pd.Index[Any]]:
    """Code a column of labels as integers.

    Returns
    -------
    codes : (n_rows,)
        Each row's place among the labels, or -1 where it is missing.
    labels : (n_labels,)
        Sorted if `ordered`, and otherwise in order of appearance.
    """
    try:
        codes, labels = pd.factorize(column, sort=ordered)
    except TypeError:
        raise ValueError(
            f"{name} must hold labels of one kind, such as text or numbers; got "
            f"{show(column.iloc[0])} among others. Convert it with .astype(str)."
        ) from None
    _check_one_type(np.asarray(labels), name)
    return codes, pd.Index(labels)


def _check_one_type(labels: Any, name: str) -> None:
    """Refuse a label that is there twice, as 7 and "7" are after two files are appended."""
    if not pd.api.types.infer_dtype(labels).startswith("mixed"):
        return
    texts = {_spelling(label): label for label in labels if isinstance(label, str)}
    for label in labels:
        if not isinstance(label, str) and (text := texts.get(_spelling(label))):
            raise ValueError(
                f"{name} holds both {show(label)} and the text {show(text)}, which would count as "
                "two labels. Give the column one type, as with pd.to_numeric or pd.to_datetime."
            )


def _spelling(label: object) -> str:
    """Return the same text for 7, 7.0 and "007", and for a date with and without its midnight."""
    try:
        return str(decimal.Decimal(str(label)).normalize())
    except decimal.DecimalException:
        return str(label).removesuffix(" 00:00:00")


def look_alikes(labels: Iterable[object]) -> tuple[str, str] | None:
    """Return two distinct labels that are probably one, typed in two ways."""
    by_spelling: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str):
            key = " ".join(unicodedata.normalize("NFKC", label).split()).rstrip(".")
            # Codes of a letter or two are often meant to differ by case.
            first = by_spelling.setdefault(key.casefold() if len(key) > 2 else key, label)
            if first != label:
                return first, label
    return None
