"""Run the examples of the manual and the README, and compare their output and figures."""

import doctest
import re
import shutil
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.testing.compare import compare_images

DOCS = Path(__file__).parent
ROOT = DOCS.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def text_of(page):
    return page.read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_all_python_code_is_in_sessions_that_run(page):
    assert not re.search(r"^```(python|py)$", text_of(page), re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```pycon" in text_of(page)], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch, request):
    # Examples read the reference data by their path in the repository, and save figures here.
    shutil.copytree(ROOT / "tests" / "reference", tmp_path / "tests" / "reference")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    # A closing fence would be read as expected output.
    text = re.sub(r"^```$", "", text_of(page), flags=re.MULTILINE)
    session = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(session)
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed
    for drawn in sorted(tmp_path.glob("*.png")):
        shown = DOCS / "figures" / drawn.name
        if request.config.getoption("--update-figures"):
            shutil.copy(drawn, shown)
        assert f"figures/{drawn.name}" in text
        assert compare_images(str(shown), str(drawn), tol=1) is None
