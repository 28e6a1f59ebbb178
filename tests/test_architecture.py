"""The direction of imports, and the names that are promised."""

import ast
import graphlib
import inspect
from pathlib import Path

import pytest

import lpinf

# A folder may import only from those before it.
LAYERS = [
    "smoothing",
    "theory",
    "covariance",
    "coverage",
    "bandwidth",
    "estimation",
    "inference",
    "data",
    "report",
    "plots",
    "results",
    "models",
    "density",
    "discontinuity",
    "simulation",
]
NUMERICAL = LAYERS[: LAYERS.index("data")]
PUBLIC = [lpinf, lpinf.bandwidth, lpinf.covariance, lpinf.simulation, lpinf.theory]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


ROOT = Path(lpinf.__file__).parents[1]
IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imported_by(path))
    for path in (ROOT / "lpinf").rglob("*.py")
}


def imports(layer):
    for module, imported in IMPORTS.items():
        if module.split(".")[1] == layer:
            yield from (name.split(".") for name in imported)


def test_no_circle_of_imports():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("lpinf.report.layout") < order.index("lpinf.report.summary")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    found = list(imports(layer))
    own = {name[1] for name in found if name[0] == "lpinf" and len(name) > 1}
    assert own
    assert not own & {*LAYERS[LAYERS.index(layer) + 1 :], "frontend"}
    libraries = {name[0] for name in found}
    assert layer == "data" or "patsy" not in libraries
    assert layer not in NUMERICAL or not libraries & {"pandas", "warnings", "statsmodels"}


@pytest.mark.parametrize("module", PUBLIC)
def test_every_public_name_has_an_example(module):
    for name in module.__all__:
        value = getattr(module, name)
        is_warning = inspect.isclass(value) and issubclass(value, Warning)
        assert inspect.ismodule(value) or is_warning or ">>>" in value.__doc__, name
