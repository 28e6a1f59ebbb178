"""The tables and the figure of the coverage study, from its cells."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import RESULTS, markdown, show

KIND = {0: "levels", 1: "slopes"}


def beside_the_paper(cells, bandwidth):
    """Join our cells to those of Calonico, Cattaneo and Farrell's (2022) supplement."""
    printed = pd.read_csv(Path(__file__).with_name("paper_tables.csv"))
    printed = printed[(printed.kernel == "epa") & (printed.bandwidth == bandwidth)].rename(
        columns={"x": "eval"}
    )
    return cells[cells.design == "paper"].merge(
        printed, on=["deriv", "eval", "n"], suffixes=("", "_paper")
    )


def headline(cells):
    joined, rows = beside_the_paper(cells, "h_rbc"), []
    for deriv, kind in KIND.items():
        for method in ("adaptive", "ce-dpi", "ce-length", "mse-dpi", "the paper's h_rbc"):
            ours = method in set(joined.method)
            part = joined[
                (joined.deriv == deriv) & (joined.method == (method if ours else "ce-dpi"))
            ]
            coverage = part.coverage if ours else part.coverage_rbc_paper
            length = np.exp(np.log(part.length / part.length_rbc_paper).mean()) if ours else 1
            figures = [
                f"{coverage.min():.3f}",
                f"{abs(coverage - 0.95).mean():.4f}",
                f"{length:.2f}",
            ]
            rows.append([kind, method, *figures])
    return markdown(["", "bandwidth", "worst coverage", "mean abs. error", "length"], rows)


def worst_by_design(cells):
    part = cells[(cells.design != "paper") & (cells.n == 500)]
    worst = part.groupby(["design", "deriv", "method"]).coverage.min()
    columns = [(deriv, method) for deriv in KIND for method in ("adaptive", "ce-dpi", "mse-dpi")]
    rows = [
        [design, *(f"{worst[design, deriv, method]:.3f}" for deriv, method in columns)]
        for design in part.design.unique()
    ]
    return markdown(["design", *(f"{KIND[deriv]}, {method}" for deriv, method in columns)], rows)


def reproduction(cells):
    joined, rows = beside_the_paper(cells[cells.method == "mse-dpi"], "h_mse"), []
    for deriv, part in joined.groupby("deriv"):
        row = [KIND[deriv]]
        for name in ("mean_h", "length_rbc", "length_us"):
            gap = abs(part[name] / part[f"{name}_paper"] - 1)
            row.append(f"{gap.mean():.1%} ({gap.max():.1%})")
        for name in ("coverage_rbc", "coverage_us"):
            ours, theirs = part[name], part[f"{name}_paper"]
            pooled = ((ours + theirs) / 2).clip(0.001, 0.999)
            z = abs(ours - theirs) / np.sqrt(
                pooled * (1 - pooled) * (1 / part.replications + 1 / 5000)
            )
            row.append(f"{z.mean():.1f} ({z.max():.1f})")
        rows.append(row)
    return markdown(["", "mean h", "RBC length", "US length", "RBC coverage", "US coverage"], rows)


def figure(cells):
    from matplotlib.figure import Figure

    joined = beside_the_paper(cells, "h_rbc")
    canvas = Figure(figsize=(10, 4.6), layout="constrained")
    panels = canvas.subplots(2, 6, sharex=True, sharey=True)
    styles = {
        "ce-dpi": ("#14375a", "o-"),
        "adaptive": ("#009e73", "^-."),
        "mse-dpi": ("#d55e00", "s--"),
    }
    for axes, ((deriv, point), part) in zip(
        panels.flat, joined.groupby(["deriv", "eval"]), strict=True
    ):
        axes.axhline(0.95, color="0.7", linewidth=0.8)
        for method, (color, style) in styles.items():
            own = part[part.method == method]
            axes.plot(
                own.n, own.coverage, style, color=color, markersize=3, linewidth=1.1, label=method
            )
        axes.plot(
            own.n,
            own.coverage_rbc_paper,
            "x:",
            color="0.4",
            markersize=4,
            label="the paper's h_rbc",
        )
        axes.set(xscale="log", ylim=(0.6, 1.0), title=f"x = {point:g}" if deriv == 0 else "")
        axes.set_xticks([100, 500, 2000], ["100", "500", "2000"])
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    for deriv, kind in KIND.items():
        panels[deriv, 0].set_ylabel(f"Coverage, {kind}")
    canvas.supxlabel("Sample size", fontsize="medium")
    canvas.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4,
        frameon=False,
    )
    canvas.savefig(RESULTS.with_name("coverage.png"), dpi=130)


def report(cells, publish):
    for name, table in {
        "coverage_paper": headline(cells),
        "coverage_reproduction": reproduction(cells),
        "coverage_worst": worst_by_design(cells),
    }.items():
        show(name, table, publish)
    if publish:
        figure(cells)
