"""Coverage of the selectors on simulated curves.

python benchmarks/coverage_study.py                # simulate, then report
python benchmarks/coverage_study.py --report-only  # report the published cells, coverage.csv
"""

from pathlib import Path

import pandas as pd
from common import parser, pool
from coverage_report import report
from designs import OTHERS, PAPER

from lpinf.simulation import simulate

# The paper uses the interior rho* at every point. The other runs use the defaults.
AS_IN_THE_PAPER = {"rho": "optimal", "interior": True}
PAPER_SIZES = (100, 250, 500, 750, 1000, 2000)


def runs():
    """Yield a design, sample sizes, selectors, other arguments and a share of the replications."""
    yield PAPER, PAPER_SIZES, ("ce-dpi", "ce-length", "mse-dpi"), AS_IN_THE_PAPER, 1
    yield PAPER, PAPER_SIZES, ("adaptive",), {}, 0.5
    for design in OTHERS:
        yield design, (500, 5000), ("ce-dpi",), {}, 1
        yield design, (500, 2000), ("mse-dpi",), {}, 1
        yield design, (500,), ("adaptive",), {}, 0.25


def simulated(replications, seed):
    with pool() as executor:
        for design, sizes, selectors, options, share in runs():
            methods = {
                f"{name} {deriv}": {"bwselect": name, "deriv": deriv}
                for name in selectors
                for deriv in (0, 1)
            }
            frame = simulate(
                design,
                sizes,
                round(share * replications),
                methods=methods,
                seed=seed,
                executor=executor,
                **options,
            )
            print(design.name, *selectors, "done", flush=True)
            yield frame.assign(method=frame.method.str[:-2])


def main():
    options = parser(__doc__, simulates=True)
    options.add_argument("--report-only", action="store_true")
    arguments, path = options.parse_args(), Path(__file__).with_name("coverage.csv")
    if arguments.report_only:
        cells = pd.read_csv(path)
    else:
        cells = pd.concat(simulated(arguments.replications, arguments.seed), ignore_index=True)
        if arguments.publish:
            cells.to_csv(path, index=False, float_format="%.5g")
    report(cells, arguments.publish)


if __name__ == "__main__":
    main()
