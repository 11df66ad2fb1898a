"""OOPS's own cases run unchanged, and give its figures."""

from pathlib import Path

import pytest

import oopsy
from support import copy_shared, needs_shared, reference_cases

CASES = reference_cases()


@needs_shared
@pytest.mark.parametrize("name", CASES, ids=[f"{c['group']}-{n}" for n, c in CASES.items()])
def test_case_gives_the_costs_of_oops(name, tmp_path):
    case, path = CASES[name], Path(name)
    copy_shared(Path("oops") / path.parent, tmp_path)
    costs = oopsy.run(path.name).summary["cost"]
    for found, expected in zip(costs, case["cost"], strict=True):
        terms = {term: found[term] for term in expected}
        assert terms == pytest.approx(expected, rel=case["rtol"], abs=1e-9)
    assert costs[-1]["Jo"] <= case.get("final_Jo_at_most", float("inf"))
