"""The tutorials are as short as promised, and agree with each other."""

import re
from pathlib import Path

import pytest

from support import ROOT

PAGE = (ROOT / "docs" / "your-own-model.md").read_text(encoding="utf-8")


def first_block(after):
    return re.search(rf"{after}.*?^```\w+[^\n]*\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)[1]


def analysis_of(code):
    namespace = {}
    exec(code, namespace)
    return namespace["analysis"]


def test_both_roads_reach_one_analysis_in_few_lines():
    pytest.importorskip("jax", reason="it needs the jax extra")
    Path("winds.csv").write_text(first_block("# Your own model"))
    with_jax, by_hand = first_block("## With JAX"), first_block("## By hand")
    assert len(with_jax.splitlines()) <= 15
    assert len(by_hand.splitlines()) <= 40
    assert max(map(len, (with_jax + by_hand).splitlines())) <= 100
    derived, written = analysis_of(with_jax), analysis_of(by_hand)
    assert derived.state["u"] == pytest.approx(written.state["u"], abs=1e-8)
    assert written.costs[-1].J < 0.2 * written.costs[0].J
