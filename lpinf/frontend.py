"""The functions that users call: arguments in, a model's fit out."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypedDict, overload

from lpinf import _checks
from lpinf.bandwidth.problem import Selector
from lpinf.covariance.protocol import Covariance
from lpinf.data.reading import RowOptions, read_formula
from lpinf.data.terms import caller_namespace
from lpinf.density.model import KernelDensity, density_smoother
from lpinf.density.results import DensityResults
from lpinf.models.fitting import results_of
from lpinf.models.local_poly import Regression, make_smoother
from lpinf.models.options import FitOptions
from lpinf.results.bandwidth_report import BandwidthReport
from lpinf.results.groups import GroupedResults
from lpinf.results.regression import LocalPolyResults
from lpinf.smoothing.centering import CENTERINGS
from lpinf.smoothing.kernels import Kernel

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


class _DensityKeywords(TypedDict, total=False):
    """The keywords for which editors offer completion; `by` decides what a call returns."""

    neval: int | None
    h: Any
    b: Any
    rho: Any
    kernel: str | Kernel
    bwselect: str | Selector | None
    bwcheck: int | None
    imsegrid: int
    cluster: Any
    level: float
    subset: Any
    weights: Any
    masspoints: str
    centering: str
    use_t: bool | None
    missing: str
    executor: Executor | None


class _CurveKeywords(_DensityKeywords, total=False):
    p: int | None
    deriv: int
    bwregul: float
    vce: str | Covariance | None
    nnmatch: int
    interior: bool
    covgrid: bool
    grid: str | None
    interval: str | None
    absorb: Any
    per: str


@overload
def lprobust(
    formula: str, data: Any, eval: Any = ..., *, by: None = ..., **more: Unpack[_CurveKeywords]
) -> LocalPolyResults: ...
@overload
def lprobust(
    formula: str, data: Any, eval: Any = ..., *, by: ArrayLike, **more: Unpack[_CurveKeywords]
) -> GroupedResults[LocalPolyResults]: ...
def lprobust(
    formula: str,
    data: Any,
    eval: Any = None,
    *,
    neval: int | None = None,
    p: int | None = None,
    deriv: int = 0,
    h: Any = None,
    b: Any = None,
    rho: float | str = 1,
    kernel: str | Kernel = "epa",
    bwselect: str | Selector | None = None,
    bwcheck: int | None = 21,
    bwregul: float = 1,
    imsegrid: int = 30,
    vce: str | Covariance | None = None,
    cluster: Any = None,
    nnmatch: int = 3,
    level: float = 95,
    interior: bool = False,
    subset: Any = None,
    weights: Any = None,
    masspoints: str = "check",
    covgrid: bool = False,
    centering: str = "rbc",
    use_t: bool | None = None,
    missing: str = "drop",
    by: Any = None,
    executor: Executor | None = None,
    grid: str | None = None,
    interval: str | None = None,
    absorb: Any = None,
    per: str = "day",
) -> LocalPolyResults | GroupedResults[LocalPolyResults]:
    """Estimate a regression curve or its derivative by local polynomials, with intervals.

    Parameters
    ----------
    formula : str
        A patsy formula, evaluated in the caller's namespace. It is Python code: never pass one
        that you do not trust. The first term after ``~`` is smoothed over; any others are linear
        controls.
    data : DataFrame or mapping of arrays
        Or anything with ``to_pandas()``. It is never changed.
    eval : number or array_like, optional
        The evaluation points, in the units of the smoothed term; dates if that is a date.
    neval : int, optional
        Without `eval`, the number of points on the `grid`. 30 by default.
    p : int, optional
        The degree of the polynomial, at most 10. ``deriv + 1`` by default.
    deriv : int
        The order of the derivative: 0 for the curve, 1 for its slope.
    h, b : number or array_like, optional
        The bandwidths of the fit and of its bias correction, one for all points or one for each.
        For dates, days or a Timedelta.
    rho : float or "optimal"
        Without `b`, b = h / rho. 0 uses the b of the selector; ``"optimal"`` is the ratio that
        makes intervals shortest.
    kernel : {"epa", "uni", "tri", "gau"} or Kernel
        Long names, such as ``"triangular"``, work too.
    bwselect : str or Selector, optional
        We recommend ``"adaptive"``, which gives a smooth curve and short intervals with good
        coverage. ``"mse-dpi"``, ``"imse-dpi"``, ``"mse-rot"`` and ``"imse-rot"`` minimize the
        (integrated) mean squared error of the estimate. ``"ce-dpi"``, ``"ce-length"``,
        ``"ce-rot"`` and ``"tradeoff"`` aim at a small coverage error of the plain interval.
        The default is nprobust's: mse-dpi for one point and imse-dpi for several.
    bwcheck : int or None
        h and b are widened until each window holds this many rows. None turns that off.
    bwregul : float
        The weight of the regularization that keeps plug-in bandwidths finite if the bias is near 0.
    imsegrid : int
        The number of points over which imse-dpi averages.
    vce : str or Covariance, optional
        ``"nn"`` (the default), ``"hc0"`` to ``"hc3"``, ``"hac"`` for errors that are serially
        correlated along x or, with clusters, ``"cr1"`` (the default) to ``"cr3"``.
    cluster : str, array_like or Series, or a list of two, optional
        Rows whose errors may be correlated. Like `weights`, `subset` and `by`, it is a column's
        name, an array (matched by position) or a Series (matched by index). Two give two-way
        clusters, and ``"state^year"`` gives a cluster for each combination of two columns.
    nnmatch : int
        The least number of neighbours for ``vce="nn"``.
    level : float
        The confidence level, in percent.
    interior : bool
        Whether selectors and ``rho="optimal"`` treat every point as an interior one.
    subset : str, array_like or Series, optional
        The rows to use: True or False for each, or a ``DataFrame.query`` expression.
    weights : str, array_like or Series, optional
        Sampling weights. Rows of weight 0 count as absent.
    masspoints : {"check", "off"}
        Whether to warn when windows hold few distinct values of x.
    covgrid : bool
        Accepted for scripts ported from nprobust. ``cov_params()`` works either way.
    centering : {"rbc", "us"}
        Whether ``params`` and the intervals are bias-corrected or conventional.
    use_t : bool, optional
        Whether to use Student's t, with degrees of freedom for each point. By default, only
        under adaptive, ce-dpi and ce-length, and with two-way clusters.
    missing : {"drop", "raise"}
        What to do with rows that lack a value of a variable used.
    by : str, array_like or Series, or a list of them, optional
        Fit each group separately, on one grid. The default grid spans the x that all groups have.
        With several columns, the groups are their combinations, and are keyed by tuples.
    executor : concurrent.futures.Executor, optional
        Runs the groups of `by`.
    grid : {"range", "quantiles"}, optional
        Without `eval`: equal steps from the least x to the greatest, or round numbers where the
        data are. The latter gives fewer than `neval` points if x has fewer values. By default,
        quantiles under adaptive and else the range.
    interval : {"plain", "calibrated"}, optional
        The estimate plus or minus a multiple of its standard error, or an interval that also
        allows for the remaining bias and for skewed errors. By default, calibrated under adaptive
        and else plain.
    absorb : str, array_like or Series, or a list of them, optional
        Fixed effects, of any number of levels. They act as ``C(name)`` in the formula does, but
        their coefficients are not reported. The curve is at their mean. ``"state^year"`` has an
        effect for each combination of two columns.
    per : str
        For dates and durations, the unit of derivatives and of average slopes: ``"second"``,
        ``"minute"``, ``"hour"``, ``"day"``, ``"week"``, ``"month"``, ``"quarter"``, ``"year"``
        (365.25 days) or ``"decade"``. Bandwidths stay in days.

    Returns
    -------
    LocalPolyResults or GroupedResults
        The latter with `by`.

    References
    ----------
    Calonico, S., M. D. Cattaneo and M. H. Farrell (2022). Coverage error optimal confidence
    intervals for local polynomial regression. *Bernoulli* 28(4), 2998-3022.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> res = lpinf.lprobust("foodexp ~ income", df, eval=[600, 900], deriv=1, h=400)
    >>> res.to_frame()["N"].tolist()
    [155, 172]
    """
    smoother = make_smoother(p, deriv, kernel, per)
    centering = _checks.choice("centering", centering, CENTERINGS)
    options = FitOptions(
        eval=eval,
        neval=neval,
        h=h,
        b=b,
        rho=rho,
        bwselect=bwselect,
        bwcheck=bwcheck,
        bwregul=bwregul,
        imsegrid=imsegrid,
        vce=vce,
        nnmatch=nnmatch,
        level=level,
        interior=interior,
        masspoints=masspoints,
        covgrid=covgrid,
        use_t=use_t,
        grid=grid,
        interval=interval,
    )
    rows = RowOptions(weights, cluster, subset, missing, by, absorb)
    dataset = read_formula(formula, data, rows, caller_namespace(1))
    return results_of(Regression(dataset, smoother, centering), options, LocalPolyResults, executor)


def lpbwselect(
    formula: str,
    data: Any,
    eval: Any = None,
    *,
    neval: int | None = None,
    p: int | None = None,
    deriv: int = 0,
    rho: float | str = 1,
    kernel: str | Kernel = "epa",
    bwselect: str | Selector = "mse-dpi",
    bwcheck: int | None = 21,
    bwregul: float = 1,
    imsegrid: int = 30,
    vce: str | Covariance | None = None,
    cluster: Any = None,
    nnmatch: int = 3,
    level: float = 95,
    interior: bool = False,
    subset: Any = None,
    weights: Any = None,
    masspoints: str = "check",
    centering: str = "rbc",
    missing: str = "drop",
    grid: str | None = None,
    absorb: Any = None,
) -> BandwidthReport:
    """Select bandwidths for a local polynomial regression.

    The arguments are those of `lprobust`, and `bwselect` also takes ``"all"``. `rho`, `level` and
    `centering` describe the interval for adaptive, ce-dpi, ce-length and tradeoff.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> report = lpinf.lpbwselect("foodexp ~ income", df, eval=800, bwselect="all")
    >>> len(report.to_frame())
    9
    """
    smoother = make_smoother(p, deriv, kernel)
    centering = _checks.choice("centering", centering, CENTERINGS)
    options = FitOptions(
        eval=eval,
        neval=neval,
        rho=rho,
        bwselect=bwselect,
        bwcheck=bwcheck,
        bwregul=bwregul,
        imsegrid=imsegrid,
        vce=vce,
        nnmatch=nnmatch,
        level=level,
        interior=interior,
        masspoints=masspoints,
        grid=grid,
    )
    rows = RowOptions(weights, cluster, subset, missing, absorb=absorb)
    dataset = read_formula(formula, data, rows, caller_namespace(1))
    return Regression(dataset, smoother, centering).report(options)


@overload
def kdrobust(
    formula: str, data: Any, eval: Any = ..., *, by: None = ..., **more: Unpack[_DensityKeywords]
) -> DensityResults: ...
@overload
def kdrobust(
    formula: str, data: Any, eval: Any = ..., *, by: ArrayLike, **more: Unpack[_DensityKeywords]
) -> GroupedResults[DensityResults]: ...
def kdrobust(
    formula: str,
    data: Any,
    eval: Any = None,
    *,
    neval: int | None = None,
    h: Any = None,
    b: Any = None,
    rho: float = 1,
    kernel: str | Kernel = "epa",
    bwselect: str | Selector | None = None,
    bwcheck: int | None = 21,
    imsegrid: int = 30,
    cluster: Any = None,
    level: float = 95,
    subset: Any = None,
    weights: Any = None,
    masspoints: str = "check",
    centering: str = "rbc",
    use_t: bool | None = None,
    missing: str = "drop",
    by: Any = None,
    executor: Executor | None = None,
) -> DensityResults | GroupedResults[DensityResults]:
    """Estimate a density by kernel smoothing, with robust bias-corrected intervals.

    The arguments are those of `lprobust`, except for the following.

    Parameters
    ----------
    formula : str
        One variable: ``"income"``, or ``"~ np.log(income)"``.
    neval : int, optional
        Without `eval`, the number of quantiles from 0.1 to 0.9. 30 by default.
    kernel : {"epa", "uni"}
    bwselect : str or Selector, optional
        ``"mse-dpi"``, ``"imse-dpi"``, ``"imse-rot"``, ``"ce-rot"`` or ``"ce-dpi"``.

    Returns
    -------
    DensityResults or GroupedResults

    Notes
    -----
    Within h of a hard limit of the variable, such as 0 for a duration, the estimate is too low.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.kdrobust("~ np.log(income)", df, neval=5).params.shape
    (5,)
    """
    smoother = density_smoother(kernel, rho)
    centering = _checks.choice("centering", centering, CENTERINGS)
    options = FitOptions(
        eval=eval,
        neval=neval,
        h=h,
        b=b,
        rho=rho,
        bwselect=bwselect,
        bwcheck=bwcheck,
        imsegrid=imsegrid,
        level=level,
        masspoints=masspoints,
        use_t=use_t,
    )
    rows = RowOptions(weights, cluster, subset, missing, by)
    dataset = read_formula(formula, data, rows, caller_namespace(1), density=True)
    return results_of(
        KernelDensity(dataset, smoother, centering), options, DensityResults, executor
    )


def kdbwselect(
    formula: str,
    data: Any,
    eval: Any = None,
    *,
    neval: int | None = None,
    rho: float = 1,
    kernel: str | Kernel = "epa",
    bwselect: str | Selector = "mse-dpi",
    bwcheck: int | None = 21,
    imsegrid: int = 30,
    cluster: Any = None,
    level: float = 95,
    subset: Any = None,
    weights: Any = None,
    centering: str = "rbc",
    missing: str = "drop",
) -> BandwidthReport:
    """Select bandwidths for a density.

    The arguments are those of `kdrobust`, and `bwselect` also takes ``"all"``.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.kdbwselect("income", df, neval=3).to_frame()["selector"].tolist()
    ['mse-dpi', 'mse-dpi', 'mse-dpi']
    """
    smoother = density_smoother(kernel, rho)
    centering = _checks.choice("centering", centering, CENTERINGS)
    options = FitOptions(
        eval=eval,
        neval=neval,
        rho=rho,
        bwselect=bwselect,
        bwcheck=bwcheck,
        imsegrid=imsegrid,
        level=level,
    )
    rows = RowOptions(weights, cluster, subset, missing)
    dataset = read_formula(formula, data, rows, caller_namespace(1), density=True)
    return KernelDensity(dataset, smoother, centering).report(options)
