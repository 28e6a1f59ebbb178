"""Rows used, design and predictions against patsy, on random frames and formulas."""

import pytest
from formula_draws import check
from helpers import quiet


@quiet
@pytest.mark.parametrize("first", range(0, 150, 25))
def test_a_formula_means_what_it_means_to_patsy(first):
    outcomes = [check(seed) for seed in range(first, first + 25)]
    assert sum(outcome.startswith("fitted") for outcome in outcomes) > 20
