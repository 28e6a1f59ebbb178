"""Reading the linear restrictions of a test."""

from __future__ import annotations

from typing import Any

import numpy as np
from patsy import DesignInfo, PatsyError

from lpinf._checks import show
from lpinf._types import Floats


def read_restrictions(r_matrix: Any, n_points: int) -> tuple[Floats, Floats]:
    """Return R and q of the hypothesis R theta = q, from any form that statsmodels takes.

    Returns
    -------
    R : (n_restrictions, n_points)
    q : (n_restrictions,)
    """
    try:
        design = DesignInfo([f"p{place}" for place in range(n_points)])
        constraint = design.linear_constraint(r_matrix)
    except (PatsyError, ValueError, TypeError) as error:
        raise ValueError(
            f"r_matrix must be a matrix with a column for each of the {n_points} points, a tuple "
            f"(matrix, values), or a string such as 'p0 = p1' that names the points p0, p1, ...; "
            f"got {show(r_matrix)} ({getattr(error, 'message', error)})."
        ) from None
    if not np.isfinite(constraint.coefs).all() or not np.isfinite(constraint.constants).all():
        raise ValueError("r_matrix must be finite; it has a NaN or an infinite value.")
    return constraint.coefs, constraint.constants[:, 0]
