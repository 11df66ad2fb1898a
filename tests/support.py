"""What tests share: the reference cases, and the command."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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
