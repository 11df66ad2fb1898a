"""What `oopsy new-model` writes installs, passes its checks and makes an analysis."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from oopsy.cli.main import main


def new_model(name):
    return CliRunner().invoke(main, ["new-model", "--", name])


@pytest.mark.skipif(not importlib.util.find_spec("hatchling"), reason="it needs hatchling")
def test_scaffold_installs_passes_its_checks_and_lowers_the_cost(tmp_path):
    assert new_model("My-Model").exit_code == 0
    site = tmp_path / "site"

    def python(*words):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, "-m", *words],
            cwd="My-Model",
            env=environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("hatchling", "build", "--target", "wheel")
    (wheel,) = Path("My-Model/dist").glob("*.whl")
    python("zipfile", "--extract", str(wheel.resolve()), str(site))  # all that installing it does
    Path("My-Model/oopsy_my_model").rename(tmp_path / "source")
    assert "checks passed" in python("oopsy", "check", "example.yaml")
    python("oopsy", "run", "example.yaml", "--summary", "summary.json")
    costs = json.loads(Path("My-Model/summary.json").read_text())["cost"]
    assert costs[-1]["J"] < 0.8 * costs[0]["J"]
    assert "6 passed" in python("pytest", "-q", "-p", "no:hypothesispytest", "tests")


@pytest.mark.parametrize("name", ["", "../up", "a b", "9lives", "x-", 'a"b', "$name", "a\n", "é"])
def test_a_name_that_is_no_package_is_refused(name):
    result = new_model(name)
    assert result.exit_code == 2
    assert "cannot name a package" in result.output
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["QG", "lorenz", "shallow-water"])
def test_the_name_of_an_installed_plugin_is_refused(name):
    assert "installed already" in new_model(name).output


def test_an_existing_folder_is_left_alone():
    Path("mine").mkdir()
    Path("mine/README.md").write_text("my notes")
    assert new_model("mine").exit_code == 2
    assert [path.read_text() for path in Path("mine").iterdir()] == ["my notes"]
