"""The functions that users call for a discontinuity."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict, overload

from lpinf.bandwidth.selectors import wants_all
from lpinf.covariance.protocol import Covariance
from lpinf.data.further import DataReference
from lpinf.data.reading import RowOptions, read_formula
from lpinf.data.terms import caller_namespace
from lpinf.discontinuity.cutoff_design import CutoffDesign
from lpinf.discontinuity.jump_fit import describe, fit_jump, jumps_of
from lpinf.discontinuity.jump_groups import GroupedDiscontinuities
from lpinf.discontinuity.jump_notes import jump_warnings
from lpinf.discontinuity.jump_options import JumpOptions, jump_smoother
from lpinf.discontinuity.jump_report import DiscontinuityBandwidths, selector_names
from lpinf.discontinuity.jump_results import DiscontinuityResults
from lpinf.models.fitting import check_executor, fit_each_group, left_out_notes
from lpinf.report.notes import merge_notes, warn
from lpinf.smoothing.kernels import Kernel

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


class _Keywords(TypedDict, total=False):
    """The keywords for which editors offer completion; `by` decides what a call returns."""

    fuzzy: Any
    deriv: int
    p: int | None
    q: int | None
    h: Any
    b: Any
    rho: float | None
    covs_drop: bool
    kernel: str | Kernel
    weights: Any
    bwselect: str
    vce: str | Covariance | None
    cluster: Any
    nnmatch: int
    level: float
    scalepar: float
    scaleregul: float
    sharpbw: bool
    all: bool
    subset: Any
    masspoints: str
    bwcheck: int | None
    bwrestrict: bool
    stdvars: bool
    absorb: Any
    use_t: bool | None
    interval: str | None
    missing: str
    per: str
    executor: Executor | None


def _check_formula(formula: object) -> None:
    """Show the way to a call that was written for the package rdrobust."""
    if not isinstance(formula, str):
        raise TypeError(
            "The formula comes first and the data second, as in rdrobust('y ~ x + covariate', "
            "data, c=0). For arrays, pass {'y': y, 'x': x} as the data."
        )


@overload
def rdrobust(
    formula: str, data: Any, c: Any = ..., *, by: None = ..., **more: Unpack[_Keywords]
) -> DiscontinuityResults: ...
@overload
def rdrobust(
    formula: str, data: Any, c: Any = ..., *, by: ArrayLike, **more: Unpack[_Keywords]
) -> GroupedDiscontinuities: ...
def rdrobust(
    formula: str,
    data: Any,
    c: Any = 0,
    *,
    fuzzy: Any = None,
    deriv: int = 0,
    p: int | None = None,
    q: int | None = None,
    h: Any = None,
    b: Any = None,
    rho: float | None = None,
    covs_drop: bool = True,
    kernel: str | Kernel = "tri",
    weights: Any = None,
    bwselect: str = "mserd",
    vce: str | Covariance | None = None,
    cluster: Any = None,
    nnmatch: int = 3,
    level: float = 95,
    scalepar: float = 1,
    scaleregul: float = 1,
    sharpbw: bool = False,
    all: bool = False,
    subset: Any = None,
    masspoints: str = "adjust",
    bwcheck: int | None = None,
    bwrestrict: bool = True,
    stdvars: bool = True,
    absorb: Any = None,
    use_t: bool | None = None,
    interval: str | None = None,
    missing: str = "drop",
    per: str = "day",
    by: Any = None,
    executor: Executor | None = None,
) -> DiscontinuityResults | GroupedDiscontinuities:
    """Estimate a regression discontinuity or kink, with a robust bias-corrected interval.

    The names, defaults and numbers are those of the package rdrobust.

    Parameters
    ----------
    formula : str
        A patsy formula, as in `lprobust`. The first term after ``~`` is the running variable, and
        any others are covariates.
    data : DataFrame or mapping of arrays
        Or anything with ``to_pandas()``. It is never changed.
    c : number or date
        The cutoff. Rows at c are on the right, and the estimate is the right side minus the left.
    fuzzy : str, array_like or Series, optional
        The treatment that each row received. The estimate is then the jump in the outcome over
        the jump in this.
    deriv : int
        The derivative that jumps: 0 for a discontinuity, 1 for a kink.
    p, q : int, optional
        The degrees of the fit and of its bias correction; by default ``deriv + 1`` and ``p + 1``.
    h, b : number or (left, right), optional
        Their bandwidths; for dates, days or a Timedelta. Given h, b is h by default. Otherwise
        they are selected.
    rho : float, optional
        Sets b = h / rho, in place of any other b.
    covs_drop : bool
        Whether covariates that are collinear within h are dropped, with a note, or refused.
    kernel : {"tri", "epa", "uni", "gau"} or Kernel
    bwselect : str
        ``"mserd"`` minimises the mean squared error of the jump with one h for both sides, and
        ``"msetwo"`` that of each side with its own. ``"msesum"`` is for the sum of the sides.
        ``"msecomb1"`` is the smaller of mserd and msesum, and ``"msecomb2"`` the median of all
        three. ``"cerrd"``, ``"certwo"``, ``"cersum"``, ``"cercomb1"`` and ``"cercomb2"`` shrink
        their h to the rate that is best for coverage. ``"adaptive"`` is not rdrobust's: it takes
        b = h, chooses h for the bias-corrected estimate, and allows for the bias that remains.
    vce : str or Covariance, optional
        ``"nn"`` (the default), ``"hc0"`` to ``"hc3"``, ``"hac"`` or, with clusters, ``"cr1"`` (the
        default) to ``"cr3"``.
    scalepar : float
        A factor for the estimate, such as one over the kink in a known schedule.
    scaleregul : float
        The weight of the term that keeps bandwidths finite where the bias is near 0.
    sharpbw : bool
        Whether a fuzzy design takes the bandwidths of the sharp design for its outcome. rdrobust's
        selectors always do if the treatment is constant on one side.
    all : bool
        Whether the summary also has the corrected estimate with the conventional standard error.
    masspoints : {"adjust", "check", "off"}
        Whether the selector allows for repeated values of x, only warns of them, or ignores them.
    bwcheck : int, optional
        The selector's pilots take in at least this many distinct x on each side. By default 10
        where it adjusts for mass points.
    bwrestrict : bool
        Whether selected bandwidths are held to the range of the data.
    stdvars : bool
        Accepted for ported scripts. Results never depend on the units, so it changes nothing.
    absorb : str, array_like or Series, or a list of them, optional
        Fixed effects, which are covariates of any number of levels.
    use_t : bool, optional
        Whether to use Student's t. By default, under adaptive and with two-way clusters.
    interval : {"plain", "calibrated"}, optional
        As in `lprobust`. By default, calibrated under adaptive and else plain.
    weights, cluster, nnmatch, level, subset, missing, per, by, executor
        As in `lprobust`.

    Returns
    -------
    DiscontinuityResults or GroupedDiscontinuities
        The latter with `by`.

    References
    ----------
    Calonico, S., M. D. Cattaneo and R. Titiunik (2014). Robust nonparametric confidence intervals
    for regression-discontinuity designs. *Econometrica* 82(6), 2295-2326.

    Calonico, S., M. D. Cattaneo, M. H. Farrell and R. Titiunik (2019). Regression discontinuity
    designs using covariates. *Review of Economics and Statistics* 101(3), 442-451.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, e = np.random.default_rng(0).uniform(-1, 1, (2, 5000))
    >>> res = lpinf.rdrobust("y ~ x", {"x": x, "y": np.sin(x) + 3 * (x >= 0) + e})
    >>> res.params.round().tolist()
    [3.0]
    """
    _check_formula(formula)
    smoother = jump_smoother(p, q, deriv, kernel, per)
    options = JumpOptions(
        c=c,
        bwselect=bwselect,
        vce=vce,
        nnmatch=nnmatch,
        scaleregul=scaleregul,
        sharpbw=sharpbw,
        masspoints=masspoints,
        bwcheck=bwcheck,
        bwrestrict=bwrestrict,
        stdvars=stdvars,
        covs_drop=covs_drop,
        all=all,
        h=h,
        b=b,
        rho=rho,
        level=level,
        scalepar=scalepar,
        use_t=use_t,
        interval=interval,
    )
    rows = RowOptions(weights, cluster, subset, missing, by, absorb, fuzzy)
    dataset = read_formula(formula, data, rows, caller_namespace(1))
    check_executor(dataset, executor)
    settings, remarks = options.settings(smoother, dataset)
    fit = partial(fit_jump, settings=settings, remarks=remarks)
    if not dataset.names.by:
        whole = fit(dataset)
        warn(jump_warnings(whole, settings.alpha))
        return DiscontinuityResults(replace(whole, table=DataReference(data)))
    fits, left_out = fit_each_group(dataset, dataset.groups, fit, executor)
    notes, by = left_out_notes(dataset, left_out), ", ".join(dataset.names.by)
    jumps = [jumps_of(one)[0] for one in fits.values()]
    warn(notes + merge_notes((str(j.about.label), jump_warnings(j, settings.alpha)) for j in jumps))
    fits = {g: replace(one, table=DataReference(data)) for g, one in zip(fits, jumps, strict=True)}
    return GroupedDiscontinuities(
        fits, DiscontinuityResults, by, dataset.n_dropped, left_out, notes
    )


def rdbwselect(
    formula: str,
    data: Any,
    c: Any = 0,
    *,
    fuzzy: Any = None,
    deriv: int = 0,
    p: int | None = None,
    q: int | None = None,
    covs_drop: bool = True,
    kernel: str | Kernel = "tri",
    weights: Any = None,
    bwselect: str = "mserd",
    vce: str | Covariance | None = None,
    cluster: Any = None,
    nnmatch: int = 3,
    scaleregul: float = 1,
    sharpbw: bool = False,
    all: bool = False,
    subset: Any = None,
    masspoints: str = "adjust",
    bwcheck: int | None = None,
    bwrestrict: bool = True,
    stdvars: bool = True,
    absorb: Any = None,
    missing: str = "drop",
) -> DiscontinuityBandwidths:
    """Select the bandwidths of a regression discontinuity or kink.

    The arguments are those of `rdrobust`. With `all`, or ``bwselect="all"``, the table has all ten
    of rdrobust's selectors.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> len(lpinf.rdbwselect("foodexp ~ income", df, c=900, all=True).to_frame())
    10
    """
    _check_formula(formula)
    smoother = jump_smoother(p, q, deriv, kernel)
    options = JumpOptions(
        c=c,
        bwselect="mserd" if wants_all(bwselect) else bwselect,
        vce=vce,
        nnmatch=nnmatch,
        scaleregul=scaleregul,
        sharpbw=sharpbw,
        masspoints=masspoints,
        bwcheck=bwcheck,
        bwrestrict=bwrestrict,
        stdvars=stdvars,
        covs_drop=covs_drop,
        all=all,
    )
    rows = RowOptions(weights, cluster, subset, missing, None, absorb, fuzzy)
    dataset = read_formula(formula, data, rows, caller_namespace(1))
    settings, remarks = options.settings(smoother, dataset)
    design = CutoffDesign.of(dataset, settings)
    chosen = design.bandwidths(selector_names("all" if all else bwselect))
    # Covariates that the fit would refuse are refused here too.
    design.adjust(chosen[0])
    report = DiscontinuityBandwidths(describe(dataset, settings, remarks), design, chosen)
    warn(report._notes())  # noqa: SLF001
    return report
