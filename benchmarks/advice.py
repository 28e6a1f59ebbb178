"""The coverage on which the manual's advice rests: selectors, covariances and hard cases.

python benchmarks/advice.py --replications 1000
"""

from functools import partial

from common import markdown, parser, pool, show
from designs import HELD_OUT, HOPELESS, PAPER, clustered, line, skewed_errors

from lpinf.simulation import Design, simulate

SELECTORS = ("imse-dpi", "mse-dpi", "mse-rot", "ce-rot", "tradeoff", "ce-length", "ce-dpi")


def selectors(run):
    methods = {f"RBC, {name}": {"bwselect": name} for name in SELECTORS}
    methods |= {
        f"US, {name}": {"bwselect": name, "centering": "us"} for name in ("mse-dpi", "ce-dpi")
    }
    rows = [
        [
            name,
            f"{own.coverage.min():.3f}",
            f"{own.coverage.mean():.3f}",
            f"{own.length.mean():.2f}",
        ]
        for name, own in run(PAPER, 500, methods=methods).groupby("method", sort=False)
    ]
    return markdown(["interval", "worst coverage", "mean coverage", "mean length"], rows)


def covariances(run):
    rows = []
    for label, draw_y, names in (
        ("skewed errors", skewed_errors, ("nn", "hc0", "hc2", "hc3")),
        ("30 clusters", partial(clustered, 30), ("cr1", "cr2", "cr3")),
        ("10 clusters", partial(clustered, 10), ("cr1", "cr2", "cr3")),
    ):
        methods = {f"{vce} {t}": {"vce": vce, "use_t": t} for vce in names for t in (False, True)}
        cells = run(Design(line, (0.0, 1.0), draw_y=draw_y), 500, methods=methods, h=0.3)
        coverage = cells.coverage.to_numpy().reshape(len(names), 4)
        for vce, shares in zip(names, coverage, strict=True):
            rows.append([label, f"`{vce}`", *(f"{share:.3f}" for share in shares)])
    headers = ["interior", "boundary", "interior, `use_t`", "boundary, `use_t`"]
    return markdown(["design", "`vce`", *headers], rows)


def held_out(run):
    methods, rows = {deriv: {"deriv": deriv} for deriv in (0, 1)}, []
    for design in HELD_OUT:
        cells, row = run(design, 500, methods=methods, bwselect="ce-dpi"), [design.name]
        for _, own in cells.groupby("deriv"):
            worst = own.loc[own.coverage.idxmin()]
            row += [f"{own.coverage.mean():.3f}", f"{worst.coverage:.3f} at {worst['eval']:g}"]
        rows.append(row)
    headers = ["levels, mean", "levels, worst", "slopes, mean", "slopes, worst"]
    return markdown(["curve", *headers], rows)


def hopeless(run):
    names = ("mse-dpi", "ce-length", "ce-dpi", "adaptive")
    methods, rows = {name: {"bwselect": name} for name in names}, []
    for design in HOPELESS:
        cells = run(design, 500, methods=methods).itertuples()
        rows.append([design.name, *(f"{m.coverage:.3f}" for m in cells)])
    return markdown(["point", *methods], rows)


def main():
    arguments = parser(__doc__, simulates=True).parse_args()
    with pool() as executor:
        run = partial(
            simulate, replications=arguments.replications, seed=arguments.seed, executor=executor
        )
        for table in (selectors, covariances, held_out, hopeless):
            show(table.__name__, table(run), arguments.publish)


if __name__ == "__main__":
    main()
