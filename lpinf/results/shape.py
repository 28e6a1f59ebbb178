"""A test of shape, from the user's word for it to a sentence."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, field
from typing import Any

from lpinf import _checks
from lpinf.estimation.curve import Curve
from lpinf.inference.joint import JointTest
from lpinf.inference.stretches import fit_stretches
from lpinf.report.description import Fit
from lpinf.report.fit_notes import model_notes, of_groups
from lpinf.report.formatting import p_phrase, rough_labels
from lpinf.report.layout import Layout, as_html
from lpinf.report.notes import warn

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
_DESCRIPTIONS = {1: ("falls", "rises"), 2: ("is concave", "is convex")}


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

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}\n{as_html(Layout('', [], [], [self._sentence]))}"


def _read_shape(shape: object) -> tuple[int, int]:
    if isinstance(shape, numbers.Real):
        return _checks.integer("shape", shape, 0, _checks.MAX_DEGREE - 1) + 1, 0
    try:
        restriction: tuple[int, int] = _checks.choice("shape", shape, _SHAPES)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error} For a polynomial, give its degree.") from None
    return restriction


def shape_test(fit: Fit, shape: str | int, seed: int) -> ShapeTest:
    """Test the shape of a curve or of a difference, and put the outcome in words."""
    (order, sign), about = _read_shape(shape), fit.about
    data, names = about.data, about.data.names
    curves = [part.estimator for part in fit.parts if isinstance(part.estimator, Curve)]
    if not curves:
        raise TypeError("shape_test is for regressions, and not for densities.")
    words = {restriction: word for word, restriction in _SHAPES.items()}
    null = words.get((order, sign), f"a polynomial of degree {order - 1}")
    data.design.check_slopes()
    if len(data.sample.values) <= order:
        raise ValueError(
            f"{names.x!r} has {len(data.sample.values)} distinct values, and on so few every curve "
            f"is {null}."
        )
    tests = fit_stretches(curves, order)
    if tests is None:
        raise ValueError(
            f"No stretch of {names.x!r} has a positive standard error, so there is nothing to "
            f"test: {names.y!r} has no noise, or there are too few rows or clusters."
        )
    best, pvalue = tests.weigh(sign, _checks.integer("seed", seed, 0))
    t, where = float(tests.t[best]), tests.limits[best]
    low, high = rough_labels(data, where)
    against, alpha = -sign * t if sign else abs(t), about.settings.alpha
    given = ", given the controls," if data.has_linear_part else ""
    group = f" where {about.label}" if about.label else ""
    claim = f"that the mean of {names.y}{given} is {null} in {names.x}{group}"
    if fit.groups:
        claim = f"that the difference in the mean of {names.y} ({about.label}){given}"
        claim += f" is {null} in {names.x}"
    outcome = f"reject {claim}, at the {100 * alpha:g}% level ({p_phrase(pvalue)})."
    place, size = f"for {names.x} from {low} to {high}", f"(t = {against:.2f})"
    if pvalue < alpha:
        bend = f", where the curve {_DESCRIPTIONS[order][t > 0]}" if order in _DESCRIPTIONS else ""
        text = f"The data {outcome} The evidence is strongest {place}{bend} {size}."
    else:
        text = f"The data do not {outcome} That is no proof: a small departure can go unseen."
        text += f" The strongest sign of one is {place} {size}." * (against > 0)
    notes = [note for note in of_groups(fit.groups or [fit], model_notes) if note.is_serious]
    warn(notes)
    text = " ".join([text, *(note.text for note in notes)])
    start, stop = data.axis.index(where).tolist()
    return ShapeTest(against, pvalue, (start, stop), text)
