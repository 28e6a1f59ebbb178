"""Coverage of the selectors, and the worth of the diagnostics, by simulation.

python benchmarks/coverage_study.py                # simulate, then report
python benchmarks/coverage_study.py --report-only  # tables and figure from results/coverage.csv
"""

import argparse

import pandas as pd
from common import RESULTS, pool
from coverage_report import report
from designs import OTHERS, PAPER

from lpinf.simulation import simulate

# The paper uses the interior rho* at every point. The other designs use the defaults.
AS_IN_THE_PAPER = {"rho": "optimal", "interior": True}
PAPER_SIZES = (100, 250, 500, 750, 1000, 2000)


def runs():
    """Yield a design, sample sizes, selectors and further arguments."""
    yield PAPER, PAPER_SIZES, ("ce-dpi", "ce-length"), AS_IN_THE_PAPER
    yield PAPER, PAPER_SIZES, ("mse-dpi",), AS_IN_THE_PAPER | {"diagnostics": True}
    for design in OTHERS:
        yield design, (500, 5000), ("ce-dpi",), {}
        yield design, (500,), ("ce-length",), {}
        yield design, (500, 2000), ("mse-dpi",), {"diagnostics": True}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--report-only", action="store_true")
    arguments, path, frames = parser.parse_args(), RESULTS / "coverage.csv", []
    if not arguments.report_only:
        RESULTS.mkdir(exist_ok=True)
        with pool() as executor:
            for design, sizes, selectors, options in runs():
                methods = {
                    f"{name} {deriv}": {"bwselect": name, "deriv": deriv}
                    for name in selectors
                    for deriv in (0, 1)
                }
                frame = simulate(
                    design,
                    sizes,
                    arguments.replications,
                    methods=methods,
                    seed=arguments.seed,
                    executor=executor,
                    **options,
                )
                frames.append(frame.assign(method=frame.method.str[:-2]))
                pd.concat(frames).to_csv(path, index=False, float_format="%.5g")
                print(design.name, *selectors, "done", flush=True)
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
