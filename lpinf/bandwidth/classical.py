"""nprobust's selectors. Curves and densities each have their own formulas for them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from lpinf.bandwidth.problem import BandwidthProblem
from lpinf.bandwidth.settings import Selection


class _PlugIn:
    name: ClassVar[str]

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return h and b."""
        return problem.plug_in(self.name)


@dataclass(frozen=True)
class MSEPlugIn(_PlugIn):
    """``"mse-dpi"``: at each point, the h of least estimated mean squared error.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.MSEPlugIn()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'mse-dpi'
    """

    name: ClassVar[str] = "mse-dpi"


@dataclass(frozen=True)
class IMSEPlugIn(_PlugIn):
    """``"imse-dpi"``: one h, of least estimated mean squared error over the range of x.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.IMSEPlugIn()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'imse-dpi'
    """

    name: ClassVar[str] = "imse-dpi"


@dataclass(frozen=True)
class MSERuleOfThumb(_PlugIn):
    """``"mse-rot"``: at each point, the h of least mean squared error under a global polynomial.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.MSERuleOfThumb()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'mse-rot'
    """

    name: ClassVar[str] = "mse-rot"


@dataclass(frozen=True)
class IMSERuleOfThumb(_PlugIn):
    """``"imse-rot"``: one h, from the mse-rot constants averaged over the quantiles of x.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.IMSERuleOfThumb()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'imse-rot'
    """

    name: ClassVar[str] = "imse-rot"


@dataclass(frozen=True)
class CoverageRuleOfThumb(_PlugIn):
    """``"ce-rot"``: the mse-dpi bandwidths, rescaled to the rate that is best for coverage.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.CoverageRuleOfThumb()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'ce-rot'
    """

    name: ClassVar[str] = "ce-rot"
