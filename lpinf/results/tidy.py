"""What every result offers to tables: to `summary_col`, and to those of other packages."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf.report.description import Description
from lpinf.report.notes import Note


def tidy_frame(terms: Iterable[object], *numbers: Any) -> pd.DataFrame:
    """Return broom's columns, from the estimates, errors, statistics, p-values and limits."""
    columns = ["estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"]
    frame = pd.DataFrame(np.column_stack(numbers), columns=columns)
    return frame.assign(term=list(map(str, terms)))[["term", *columns]]


class TidyResults:
    """A result with statsmodels' ``params``, ``bse``, ``tvalues``, ``pvalues`` and ``conf_int``."""

    _about: Description
    # All that the result's summary says under its table.
    _notes: Callable[[], list[Note]]

    # Whether the estimates allow for the fit's controls, and for its absorbed effects.
    _uses_controls = _uses_effects = True

    def _response(self) -> str:
        """Return the name of what the estimates are about."""
        return self._about.data.names.y

    def _specification(self) -> dict[str, str]:
        """Return the rows that say, in a side-by-side table, what the estimates are."""
        return {}

    def _needs_interval(self) -> bool:
        """Tell whether a standard error in a table would misstate `conf_int`."""
        return self._about.settings.interval == "calibrated"

    def _statistics(self: Any) -> Any:
        """Return the statistics from which `pvalues` come."""
        return self.tvalues

    def _alpha(self, alpha: float | None) -> float:
        return self._about.settings.alpha if alpha is None else _checks.fraction("alpha", alpha)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._about.nobs

    @property
    def model(self: Any) -> Any:
        """The names of the response and of `params`, where statsmodels' tables look for them."""
        names = list(self.params.index)
        return SimpleNamespace(endog_names=self._response(), exog_names=names)

    def tidy(self: Any, alpha: float | None = None) -> pd.DataFrame:
        """Return a row for each estimate and then each control, with the columns of R's broom.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level; by default that of the fit's ``level``.

        Returns
        -------
        DataFrame
            ``term``, ``estimate``, ``std.error``, ``statistic``, ``p.value``, ``conf.low`` and
            ``conf.high``. As in the summary, the last four of a calibrated result also
            allow for bias.
        """
        numbers = self.params, self.bse, self._statistics(), self.pvalues, self.conf_int(alpha)
        frame = tidy_frame(self.model.exog_names, *numbers)
        if (controls := getattr(self, "controls", None)) is None:
            return frame
        return pd.concat([frame, controls.tidy(alpha)], ignore_index=True)
