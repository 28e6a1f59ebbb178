"""Results of a density estimate."""

from __future__ import annotations

from lpinf.results.predicting import SampleResults


class DensityResults(SampleResults):
    """A density estimate, as `kdrobust` returns it.

    It offers all that `LocalPolyResults` does, but for fitted values and controls.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> res = lpinf.kdrobust("income", df, eval=[600, 900])
    >>> res.conf_int().shape
    (2, 2)
    """
