"""`oopsy run`, and what it says of bad input."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings

from oopsy.cli.main import main
from support import mutations

FILE = """\
cost function:
  cost type: 4D-Var
  window begin: 2010-01-01T00:00:00Z
  window length: PT12H
  geometry: {resol: 4}
  model: {name: L95, tstep: PT3H, f: 8}
  background: {filename: x.l95}
  background error:
    covariance model: L95Error
    length_scale: 0.5
  observations:
    observers:
    - obs space:
        obsdatain: {obsfile: y.obt}
        obsdataout: {obsfile: out/y.obt}
variational:
  iterations:
  - ninner: 3
    diagnostics: {departures: ombg}
    online diagnostics:
      write increment: true
      increment: {datadir: out, exp: first}
output: {filename: out/analysis.nc}
"""
INPUTS = {
    "x.l95": "4\n2010-01-01T00:00:00Z\n1 2 3 4\n",
    "y.obt": "2\nObsError\nObsValue\n1\n0 2010-01-01T06:00:00Z 0.25 0.4 3\n",
}


def run(text=FILE, *flags):
    for name, content in INPUTS.items():
        Path(name).write_text(content)
    Path("run.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return CliRunner().invoke(main, ["run", "run.yaml", "--summary", "summary.json", *flags])


def test_a_run_writes_its_files_and_a_consistent_summary():
    result = run()
    assert result.exit_code == 0, result.output
    assert "outer loop" in result.stdout and "After outer loop 1" in result.stderr
    summary = json.loads(Path("summary.json").read_text())
    for cost in summary["cost"]:
        assert cost["J"] == pytest.approx(sum(cost[term] for term in ("Jb", "Jq", "Jc", "Jo")))
    seconds = summary["seconds"]
    assert seconds.pop("total") == pytest.approx(sum(seconds.values()))
    assert {"model", "tangent", "adjoint", "B", "observations", "vector algebra", "files"} < {
        *seconds
    }
    analysis = xr.load_dataset(summary["analysis"])
    assert analysis.time.dt.hour.values.tolist() == [0, 12]
    np.testing.assert_allclose((analysis.x - analysis.x_increment)[0], [1, 2, 3, 4])
    step = Path("out/first.in.2010-01-01T00:00:00Z.l95").read_text().split()[2:]
    np.testing.assert_allclose(np.array(step, float), analysis.x_increment[0], atol=1e-14)
    assert "ombg" in Path("out/y.obt").read_text().split()


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("x.l95", "gone.l95", 2, "line 7: cost function.background: Cannot read gone.l95"),
        ("{obsfile: y.obt", "{obsfile: gone.obt", 2, "gone.obt does not exist"),
        (
            "ninner",
            "niner",
            2,
            "line 18: variational.iterations[0].niner: unknown key 'niner'. Did",
        ),
        ("length_scale", "lenght_scale", 2, "Did you mean 'length scale'?"),
        ("resol", "resoll", 2, "Did you mean 'resol'?"),
        ("cost function", "cost funtion", 2, "Did you mean 'cost function'?"),
        ("cost type", "cost typ", 2, "Did you mean 'cost type'?"),
        ("covariance model", "covariance modle", 2, "Did you mean 'covariance model'?"),
        ("L95Error", "L96Error", 2, "Did you mean 'L95Error'?"),
        ("L95Error", "json:JSONDecoder", 2, "not a subclass of Covariance"),
        ("L95Error", "nowhere:B", 2, "Cannot load 'nowhere:B'"),
        ("f: 8", "f: 8, f: 9", 2, "the key 'f' repeats line 6"),
        ("scale: 0.5", "scale: 0.5\n    length scale: 1", 2, "repeats the key 'length_scale'"),
        ("scale: 0.5", "scale: -1", 2, "line 10: cost function.background error.length_scale"),
        ("ninner: 3", "ninner: true", 2, "ninner"),
        ("resol: 4", "resol: 5", 2, "holds 4, but the geometry's 'resol' is 5"),
        ("PT3H", "PT5H", 2, "The window (PT12H) is not a multiple of the time step (PT5H)"),
        ("01T00", "02T00", 2, "valid at 2010-01-01T00:00:00Z"),
        ("exp: first", "exp: first, analysis variables: [q]", 2, "must be ['x']"),
        ("out/analysis.nc", "./x.l95", 2, "is also an input"),
        ("out/y.obt", "x.l95", 2, "is also an input"),
        ("out/y.obt", "out/analysis.nc", 2, "Two outputs"),
        ("out/analysis.nc", "summary.json", 2, "Two outputs"),
        ("f: 8", "f: 1e5", 1, "blew up at 2010-01-01T0"),
    ],
)
def test_a_failure_is_one_clear_message_and_leaves_nothing(old, new, status, message):
    result = run(FILE.replace(old, new, 1), "--quiet")
    assert (result.exit_code, result.stderr.count("\n")) == (status, 1), result.stderr
    assert message in result.stderr
    assert {path.name for path in Path().iterdir()} == {*INPUTS, "run.yaml"}
    assert Path("x.l95").read_text() == INPUTS["x.l95"]


def test_the_observation_file_may_be_extended():
    assert run(FILE.replace("out/y.obt", "y.obt")).exit_code == 0
    assert {"ObsValue", "hofx"} <= set(Path("y.obt").read_text().split())


def test_a_terminated_run_removes_its_temporary_files():
    forecast = {
        "geometry": {"resol": 4},
        "model": {"tstep": "PT1S"},
        "initial condition": {"date": "2010-01-01", "read_from_file": 0},
        "forecast length": "P300D",
        "output": {"datadir": "out", "exp": "x"},
    }
    Path("run.yaml").write_text(json.dumps(forecast))
    with subprocess.Popen([sys.executable, "-m", "oopsy", "run", "run.yaml"]) as process:
        while process.poll() is None and not any(Path().glob("out/.*.part")):
            time.sleep(0.05)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert not Path("out").exists()


def test_a_termination_inside_a_callback_is_not_lost():
    code = """
import ctypes, signal, time
from oopsy.cli.termination import unwound_by_sigterm
with unwound_by_sigterm():
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()
    for _ in range(3000):
        time.sleep(0.01)
    print("went on")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGTERM, "", "")


def test_debug_shows_the_traceback():
    assert "Traceback" in run(FILE.replace("x.l95", "gone"), "--debug").stderr


def test_text_from_a_file_cannot_drive_the_terminal():
    assert r"\x1b[2J" in run(FILE + '"\\e[2J": 1\n').stderr


@settings(max_examples=300)
@given(mutations(FILE.encode()))
def test_a_damaged_configuration_gives_a_result_or_a_clear_error(data):
    assert "--debug" not in (said := run(data).stderr), said


def test_help_imports_nothing_heavy():
    code = "import sys, oopsy.cli.main; print(*{'numpy', 'pydantic'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
