"""A test of shape, from the user's word for it to a sentence."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, field
from typing import Any

from lpinf import _checks
from lpinf.estimation.curve import Curve
from lpinf.inference.joint import JointTest
from lpinf.inference.stretches import Stretches, fit_stretches
from lpinf.report.description import Description
from lpinf.report.formatting import rough_labels

# The derivative that a shape restricts, and its sign; 0 if it vanishes.
_SHAPES = {
    "constant": (1, 0),
    "linear": (2, 0),
    "increasing": (1, 1),
    "decreasing": (1, -1),
    "convex": (2, 1),
    "concave": (2, -1),
}
# What a negative and a positive first or second derivative say of the curve.
_SEEN = {1: ("falls", "rises"), 2: ("is concave", "is convex")}


@dataclass(frozen=True, repr=False)
class ShapeTest(JointTest):
    """A `JointTest` of a curve's shape, as ``shape_test`` returns it. It prints as a sentence.

    Attributes
    ----------
    statistic : float
        The t statistic of the stretch of x that speaks most against the shape. It is positive if
        it does speak against it.
    pvalue : float
        It allows for the search over all stretches.
    where : tuple
        The ends of that stretch, in the units of ``eval``.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df).shape_test("decreasing").pvalue < 0.001
    True
    """

    where: tuple[Any, Any]
    _sentence: str = field(compare=False)

    def __repr__(self) -> str:
        return self._sentence


def _read_shape(shape: object) -> tuple[int, int]:
    if isinstance(shape, numbers.Real):
        return _checks.integer("shape", shape, 0, _checks.MAX_DEGREE - 1) + 1, 0
    try:
        found: tuple[int, int] = _checks.choice("shape", shape, _SHAPES)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error} For a polynomial, give its degree.") from None
    return found


def shape_test(
    curve: Curve,
    about: Description,
    shape: str | int,
    seed: int,
    fitted: dict[int, Stretches | None],
) -> ShapeTest:
    """Test a shape, and put the outcome in words. `fitted` keeps the fits that shapes share."""
    (order, sign), data, names = _read_shape(shape), about.data, about.data.names
    words = {restriction: word for word, restriction in _SHAPES.items()}
    null = words.get((order, sign), f"a polynomial of degree {order - 1}")
    data.design.check_slopes()
    if len(data.sample.values) <= order:
        raise ValueError(
            f"{names.x!r} has {len(data.sample.values)} distinct values, and on so few every curve "
            f"is {null}."
        )
    if order not in fitted:
        fitted[order] = fit_stretches(curve, order)
    found = fitted[order]
    if found is None:
        raise ValueError(
            f"No stretch of {names.x!r} has a positive standard error, so there is nothing to "
            f"test: {names.y!r} has no noise, or there are too few rows or clusters."
        )
    best, pvalue = found.weigh(sign, _checks.integer("seed", seed, 0))
    t, where = float(found.t[best]), found.limits[best]
    low, high = rough_labels(data, where)
    against, alpha = -sign * t if sign else abs(t), about.settings.alpha
    given = ", given the controls," if data.has_linear_part else ""
    group = f" where {about.label}" if about.label else ""
    claim = f"that the mean of {names.y}{given} is {null} in {names.x}{group}"
    p = "p < 0.001" if pvalue < 0.001 else "p > 0.999" if pvalue > 0.999 else f"p = {pvalue:.3f}"
    outcome = f"reject {claim}, at the {100 * alpha:g}% level ({p})."
    place, size = f"for {names.x} from {low} to {high}", f"(t = {against:.2f})"
    if pvalue < alpha:
        seen = f", where the curve {_SEEN[order][t > 0]}" if order in _SEEN else ""
        text = f"The data {outcome} The evidence is strongest {place}{seen} {size}."
    else:
        text = f"The data do not {outcome} That is no proof: a small departure can go unseen."
        text += f" The strongest sign of one is {place} {size}." * (against > 0)
    start, stop = data.axis.index(where).tolist()
    return ShapeTest(against, pvalue, (start, stop), text)
