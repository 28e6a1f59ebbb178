"""Running replications, on any executor, and tallying them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._progress import run_tasks
from lpinf._types import Floats
from lpinf.data.reading import RowOptions, read_arrays
from lpinf.models.local_poly import Regression, make_smoother
from lpinf.models.options import FitOptions
from lpinf.report.description import Fit
from lpinf.simulation.designs import Design, paper_design
from lpinf.smoothing.centering import CENTERINGS, Smoother

# Replications in one task. It is fixed, so that the answer does not depend on the workers.
_PER_TASK = 25
_VERDICTS = ("ok", "uncertain", "biased")
_MODEL_ARGUMENTS = {"p": None, "deriv": 0, "kernel": "epa", "centering": "rbc"}


@dataclass(frozen=True)
class _Method:
    centering: str
    smoother: Smoother
    options: FitOptions
    truth: Floats

    @classmethod
    def of(cls, arguments: Mapping[str, Any], design: Design) -> _Method:
        known = {field.name for field in fields(FitOptions)} - {"eval", "neval"} | set(
            _MODEL_ARGUMENTS
        )
        for name in set(arguments) - known:
            raise TypeError(
                f"A method takes the arguments {', '.join(sorted(known))}; got {name!r}."
            )
        given = {**_MODEL_ARGUMENTS, **arguments}
        smoother = make_smoother(given["p"], given["deriv"], given["kernel"])
        centering = _checks.choice("centering", given["centering"], CENTERINGS)
        options = FitOptions(**{name: given[name] for name in given.keys() - _MODEL_ARGUMENTS})
        return cls(centering, smoother, options, design.truth(smoother.deriv))


def _outcomes(fit: Fit, truth: Floats, diagnostics: bool) -> dict[str, Any]:
    alpha = fit.about.settings.alpha
    outcomes: dict[str, Any] = {"mean_h": fit.part.widths.h}
    for centering in CENTERINGS:
        lower, upper = fit.with_centering(centering).intervals.limits(alpha / 2).T
        outcomes[f"coverage_{centering}"] = (lower <= truth) & (truth <= upper)
        outcomes[f"length_{centering}"] = upper - lower
    outcomes["failed"] = np.isnan(outcomes[f"length_{fit.centering}"])
    if diagnostics:
        diagnosis, covers = fit.diagnose(alpha), outcomes[f"coverage_{fit.centering}"]
        outcomes["predicted_coverage"] = diagnosis.predicted
        for word in _VERDICTS:
            outcomes[f"share_{word}"] = diagnosis.verdict == word
            outcomes[f"coverage_if_{word}"] = np.where(diagnosis.verdict == word, covers, np.nan)
    return outcomes


def _run(
    design: Design, methods: list[_Method], seed: int, diagnostics: bool, task: tuple[int, range]
) -> tuple[list[str], Floats]:
    """Run some replications at one sample size.

    Returns
    -------
    names : (n_outcomes,)
    values : (n_replications, n_methods, n_outcomes, n_points)
    """
    (n, replications), points, values = task, np.array(design.points), []
    for replication in replications:
        drawn = design.draw(np.random.default_rng([seed, n, replication]), n)
        rows = RowOptions(weights=drawn.get("weights"), cluster=drawn.get("cluster"))
        data = read_arrays(drawn["y"], drawn["x"], rows)
        by_method = [
            _outcomes(
                Regression(data, m.smoother, m.centering).fit(m.options, points),
                m.truth,
                diagnostics,
            )
            for m in methods
        ]
        values.append([list(outcomes.values()) for outcomes in by_method])
    return list(by_method[0]), np.array(values, dtype=float)


def simulate(
    design: Design | None = None,
    n: int | Sequence[int] = 500,
    replications: int = 1000,
    *,
    methods: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    diagnostics: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Measure the coverage and length of intervals by simulation.

    Parameters
    ----------
    design : Design, optional
        The paper's by default.
    n : int or sequence of int
        Sample sizes.
    replications : int
    methods : mapping, optional
        From a name to arguments of `lprobust`, to compare several methods on the same samples.
    seed : int
    executor : concurrent.futures.Executor, optional
        The answer is the same on any executor, with any number of workers.
    diagnostics : bool
        Whether to tally ``coverage_error()`` too.
    **options
        Arguments of `lprobust` for all methods, such as ``deriv`` or ``bwselect``. An unknown
        one is refused.

    Returns
    -------
    DataFrame
        A row for each ``n``, ``method`` and ``eval``, with the ``coverage``, its Monte Carlo
        standard error ``mc_error``, the mean ``length`` and ``mean_h``; coverage and length for
        either centering; and the share of intervals that ``failed`` to exist, which count as not
        covering. `diagnostics` adds the mean ``predicted_coverage``, and for each verdict its
        share and the coverage under it.

    Examples
    --------
    >>> import lpinf
    >>> table = lpinf.simulation.simulate(n=200, replications=20, bwselect="mse-dpi")
    >>> table[["eval", "coverage", "mc_error", "length", "mean_h"]].shape
    (6, 5)
    """
    design = paper_design() if design is None else design
    if not isinstance(design, Design):
        raise TypeError(
            f"design must be a Design, such as paper_design(); got {_checks.show(design)}."
        )
    sizes = [_checks.integer("n", size, 2) for size in np.atleast_1d(n)]
    total, seed = _checks.integer("replications", replications, 1), _checks.integer("seed", seed, 0)
    bwselect = options.get("bwselect")
    named = methods or {bwselect if isinstance(bwselect, str) else "lprobust": {}}
    prepared = [_Method.of({**options, **arguments}, design) for arguments in named.values()]
    run = partial(_run, design, prepared, seed, _checks.flag("diagnostics", diagnostics))
    starts = range(0, total, _PER_TASK)
    tasks = [(size, range(total)[start : start + _PER_TASK]) for size in sizes for start in starts]
    done, frames = run_tasks(run, tasks, executor, "Simulating"), []
    for place, size in enumerate(sizes):
        values = np.concatenate([part for _, part in done[place * len(starts) :][: len(starts)]])
        counts = np.sum(~np.isnan(values), axis=0)
        means = np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)
        for name, method, outcomes in zip(named, prepared, means, strict=True):
            tally = dict(zip(done[0][0], outcomes, strict=True))
            coverage = tally[f"coverage_{method.centering}"]
            first = {
                "design": design.name,
                "n": size,
                "method": name,
                "deriv": method.smoother.deriv,
                "eval": design.points,
                "truth": method.truth,
                "coverage": coverage,
                "mc_error": np.sqrt(coverage * (1 - coverage) / total),
                "length": tally[f"length_{method.centering}"],
            }
            frames.append(pd.DataFrame(first | tally).assign(replications=total))
    return pd.concat(frames, ignore_index=True)
