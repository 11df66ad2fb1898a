"""What tests share: the reference cases, and the command."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import strategies as st

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder ../shared is absent")


def copy_shared(folder, target):
    """Copy a folder of ../shared into target, as writable files."""
    if not SHARED.is_dir():
        pytest.skip("the folder ../shared is absent")
    for source in (SHARED / folder).rglob("*"):
        if source.is_file():
            copy = target / source.relative_to(SHARED / folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    return target


def reference_cases():
    path = SHARED / "oops" / "expected.json"
    return json.loads(path.read_text()) if path.exists() else {}


def command(*arguments, **options):
    """Run oopsy in a process of its own."""
    words = [sys.executable, "-m", "oopsy", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def ring_twin(size=40, density=20, seed=1, **cost):
    """The configuration of a Lorenz 95 twin experiment over one day."""
    generate = {"obs density": density, "obs frequency": "PT6H", "obs error": 0.4}
    return {
        "cost function": {
            "cost type": "4D-Var",
            "window begin": "2010-02-01T00:00:00Z",
            "window length": "P1D",
            "geometry": {"resol": size},
            "model": {"name": "L95", "tstep": "PT3H"},
            "background error": {
                "covariance model": "L95Error",
                "length scale": 1.0,
                "standard deviation": 0.6,
            },
            "observations": {"observers": [{"obs space": {"generate": generate}}]},
            **{key.replace("_", " "): value for key, value in cost.items()},
        },
        "twin": {"initial condition": {"date": "2010-01-01", "read_from_file": 0}, "seed": seed},
    }


_SPLINTERS = [b"", b"\0", b"\xff", b"\n", b"\t", b" ", b"-", b"0", b"9" * 30, b"nan", b"1e999"]
_SPLINTERS += [bytes([mark]) for mark in b":,;\"'[]{}&*!%#|?"]


@st.composite
def mutations(draw, data):
    """A file's bytes after a few cuts and insertions."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        stop = start + draw(st.sampled_from([0, 1, 1, 2, 8, len(data)]))
        data = data[:start] + draw(st.sampled_from(_SPLINTERS)) + data[stop:]
    return data
