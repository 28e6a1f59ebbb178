"""Which selector a call gets, and its checked answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf import _checks
from lpinf._causes import Flags
from lpinf._types import Floats, Mask
from lpinf.bandwidth.adaptive import Adaptive
from lpinf.bandwidth.classical import (
    CoverageRuleOfThumb,
    IMSEPlugIn,
    IMSERuleOfThumb,
    MSEPlugIn,
    MSERuleOfThumb,
)
from lpinf.bandwidth.coverage_optimal import CoverageLength, CoveragePlugIn, Tradeoff
from lpinf.bandwidth.problem import BandwidthProblem, Selector
from lpinf.bandwidth.settings import Selection
from lpinf.covariance.choice import name_of

SELECTORS: dict[str, Selector] = {
    name_of(selector): selector
    for selector in (
        MSEPlugIn(),
        MSERuleOfThumb(),
        IMSEPlugIn(),
        IMSERuleOfThumb(),
        CoverageRuleOfThumb(),
        CoveragePlugIn(),
        CoverageLength(),
        Tradeoff(),
        Adaptive(),
    )
}


def wants_all(bwselect: object) -> bool:
    """Tell whether the argument asks for every selector."""
    return isinstance(bwselect, str) and bwselect.strip().lower() == "all"


def resolve_selector(bwselect: str | Selector, known: dict[str, Selector]) -> Selector:
    """Return the selector that a name or an object stands for."""
    if wants_all(bwselect):
        raise ValueError(
            "bwselect='all' compares selectors, so it works in lpbwselect and kdbwselect only. "
            f"For a fit, choose one of {', '.join(map(repr, known))}."
        )
    selector: Selector = _checks.strategy(
        "bwselect", bwselect, known, Selector, "select(problem)", " Give a number as h=."
    )
    return selector


@dataclass(frozen=True)
class Bandwidths:
    """A selector's checked answer.

    Attributes
    ----------
    selector
        What gives the bandwidths at other points.
    h, b, bias_constant, variance_constant : (n_points,)
        As in `Selection`.
    at_floor, at_cap : (n_points,)
        Whether h is the least that ``bwcheck`` allows, or reaches the farther end of the data.
    """

    name: str
    selector: Selector
    h: Floats
    b: Floats
    bias_constant: Floats
    variance_constant: Floats
    at_floor: Mask
    at_cap: Mask
    flags: Flags


@dataclass(frozen=True)
class Fixed:
    """Bandwidths that are known already: the user's own, or a global selector's answer."""

    name: str
    answer: Selection

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return them."""
        return self.answer


def select(selector: Selector, problem: BandwidthProblem) -> Bandwidths:
    """Run a selector and check its answer."""
    answer = selector.select(problem)
    selection = answer if isinstance(answer, Selection) else Selection(answer)
    name, shape = name_of(selector), problem.points.shape

    def per_point(value: Floats | float, label: str, positive: bool = False) -> Floats:
        try:
            values = np.broadcast_to(np.asarray(value, dtype=float), shape).copy()
        except (TypeError, ValueError):
            raise ValueError(
                f"{name}.select must return one {label}, or one for each of the {shape[0]} "
                f"points; got {_checks.show(value)}."
            ) from None
        if positive and not np.all(np.isfinite(values) & (values > 0)):
            raise ValueError(
                f"{name}.select must return a positive, finite {label}; got {_checks.show(value)}."
            )
        return values

    h = per_point(selection.h, "h", positive=True)
    is_global = np.ndim(selection.h) == 0 and np.ndim(selection.b) == 0  # type: ignore[arg-type]
    return Bandwidths(
        name,
        Fixed(name, Selection(selection.h, selection.b)) if is_global else selector,
        h,
        h if selection.b is None else per_point(selection.b, "b", positive=True),
        per_point(selection.bias_constant, "bias constant"),
        per_point(selection.variance_constant, "variance constant"),
        np.isclose(h, problem.floor, rtol=1e-8, atol=0),
        np.isclose(h, problem.cap, rtol=1e-8, atol=0),
        selection._flags,  # noqa: SLF001
    )
