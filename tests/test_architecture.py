"""The direction of imports, and the names that are promised."""

import ast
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
    "data",
    "results",
    "models",
    "simulation",
]
NUMERICAL = LAYERS[: LAYERS.index("data")]
PUBLIC = [lpinf, lpinf.bandwidth, lpinf.covariance, lpinf.simulation, lpinf.theory]


def imports(layer):
    for path in (Path(lpinf.__file__).parent / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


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
        assert inspect.ismodule(value) or ">>>" in value.__doc__, name
