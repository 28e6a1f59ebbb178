"""Run every selector on every ordered pair of numeric columns in statsmodels' data sets.

python benchmarks/real_data.py
"""

import sys
from collections import Counter
from pathlib import Path

from common import markdown, parser, pool, show

# The tests run a slice of this sweep, with the same checks.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import sweep


def main():
    arguments = parser(__doc__).parse_args()
    pairs = list(sweep.pairs())
    with pool() as executor:
        counts = Counter(
            word for found in executor.map(sweep.check_pair, pairs, chunksize=10) for word in found
        )
    fitted, refused = counts.pop("fitted", 0), counts.pop("refused", 0)
    print(*counts, sep="\n")
    figures = [len(sweep.DATASETS), len(pairs), fitted, refused, counts.total()]
    headers = ["data sets", "pairs of columns", "calls fitted", "calls refused", "faults"]
    show("real_data", markdown(headers, [[f"{figure:,}" for figure in figures]]), arguments.publish)
    return bool(counts)


if __name__ == "__main__":
    sys.exit(main())
