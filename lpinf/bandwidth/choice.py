"""Which selector a call gets, and the bandwidths that a fit finally uses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpinf import _checks
from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats, Mask
from lpinf.bandwidth.coverage_optimal import CoverageLength, CoveragePlugIn, Tradeoff
from lpinf.bandwidth.plugin import CoverageRuleOfThumb, IMSEPlugIn, MSEPlugIn
from lpinf.bandwidth.protocol import BandwidthProblem, Selection, Selector
from lpinf.bandwidth.rule_of_thumb import IMSERuleOfThumb, MSERuleOfThumb
from lpinf.covariance.choice import name_of
from lpinf.smoothing.spans import widen_to_identify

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
    if isinstance(bwselect, str):
        named: Selector = _checks.choice("bwselect", bwselect, known)
        return named
    if not isinstance(bwselect, Selector):
        raise TypeError(
            f"bwselect must be one of {', '.join(map(repr, known))}, or an object with the "
            f"method select(problem); got {_checks.show(bwselect)}. Give a number as h=."
        )
    return bwselect() if isinstance(bwselect, type) else bwselect


@dataclass(frozen=True)
class Bandwidths:
    """h and b at each point, and how they came about."""

    selector: str
    h: Floats
    b: Floats
    bias_constant: Floats
    variance_constant: Floats
    at_floor: Mask
    at_cap: Mask
    is_global: bool
    flags: Flags


def select(selector: Selector, problem: BandwidthProblem) -> Bandwidths:
    """Run a selector and check its answer."""
    answer = selector.select(problem)
    found = answer if isinstance(answer, Selection) else Selection(answer)
    name, shape = name_of(selector), problem.points.shape

    def each(value: Floats | float, label: str, positive: bool = False) -> Floats:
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

    h = each(found.h, "h", positive=True)
    return Bandwidths(
        name,
        h,
        h if found.b is None else each(found.b, "b", positive=True),
        each(found.bias_constant, "bias constant"),
        each(found.variance_constant, "variance constant"),
        np.isclose(h, problem.floor, rtol=1e-8, atol=0),
        np.isclose(h, problem.cap, rtol=1e-8, atol=0),
        np.ndim(found.h) == 0 and (found.b is None or np.ndim(found.b) == 0),
        found._flags,
    )


def select_each(
    bwselect: str | Selector, known: dict[str, Selector], problem: BandwidthProblem
) -> list[Bandwidths]:
    """Run the one selector that is named, or all of them."""
    chosen = known.values() if wants_all(bwselect) else [resolve_selector(bwselect, known)]
    return [select(selector, problem) for selector in chosen]


def given(h: Floats, b: Floats | None = None) -> Bandwidths:
    """Describe the user's own bandwidths."""
    unknown, never = np.full(len(h), np.nan), np.zeros(len(h), dtype=bool)
    b = h if b is None else b
    return Bandwidths("manual", h, b, unknown, unknown, never, never, bool(np.ptp(h) == 0), {})


def finalise(problem: BandwidthProblem, chosen: Bandwidths, selected: bool) -> Bandwidths:
    """Derive b from h, then raise each to the floor.

    Selected bandwidths are also widened until the fits are identified.
    """
    keep_b = problem._settings.rho == 0 and problem._given_b is None
    h, b = chosen.h, chosen.b if keep_b else problem._b_for(chosen.h)
    floor = problem.floor
    slack = problem._sample.tolerance(np.abs(problem.points) + floor) + 1e-8 * floor
    h_raised, b_raised = h < floor - slack, b < floor - slack
    h, b = np.maximum(h, floor), np.maximum(b, floor)
    users = (h_raised & (not selected)) | (
        b_raised & (problem._given_b is not None or not selected)
    )
    widened = np.zeros(len(h), dtype=bool)
    if selected and problem._settings.bwcheck is not None and not problem._settings.is_density:
        # h is widened for degree p + 1 too, so that b = h / rho still holds at rho = 1.
        arguments = problem._sample, problem.kernel, problem.points
        wide_h = widen_to_identify(*arguments, h, problem.p + 1)
        wide_b = (
            b if problem._given_b is not None else widen_to_identify(*arguments, b, problem.p + 1)
        )
        widened, h, b = (wide_h > h) | (wide_b > b), wide_h, wide_b
    flags = raised(
        {
            Cause.USER_BANDWIDTH_FLOORED: users,
            Cause.SELECTED_BANDWIDTH_FLOORED: (h_raised | chosen.at_floor) & selected,
            Cause.WIDENED: widened,
        }
    )
    return replace(
        chosen, h=h, b=b, at_floor=chosen.at_floor | h_raised, flags=chosen.flags | flags
    )
