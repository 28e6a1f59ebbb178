"""What the benchmarks share: their options, a process pool, and tables for the manual."""

import argparse
import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

DOCS = Path(__file__).parents[1] / "docs"
# The tables that are too detailed for the manual.
RESULTS = Path(__file__).with_name("results.md")


def parser(description, simulates=False):
    found = argparse.ArgumentParser(description=description)
    found.add_argument("--publish", action="store_true", help="write the tables into their pages")
    if simulates:
        found.add_argument("--replications", type=int, default=2000)
        found.add_argument("--seed", type=int, default=2026)
    return found


def pool():
    """Return a pool with a process for each core, and one BLAS thread in each."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def markdown(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def mean_and_worst(values, worst=np.min, spec=".3f"):
    """Return a cell such as "0.951 (0.930)"."""
    return f"{np.mean(values):{spec}} ({worst(values):{spec}})"


def show(name, text, publish):
    """Print a table, and perhaps put it between the marks of that name."""
    print(f"{name}\n\n{text}", flush=True)
    if not publish:
        return
    marked = re.compile(rf"<!-- {name} -->\n.*?<!-- end -->", re.DOTALL)
    pages = [*DOCS.glob("*.md"), RESULTS]
    (page,) = (path for path in pages if marked.search(path.read_text("utf-8")))
    section = f"<!-- {name} -->\n\n{text}\n<!-- end -->"
    page.write_text(marked.sub(lambda _: section, page.read_text("utf-8")), "utf-8")
