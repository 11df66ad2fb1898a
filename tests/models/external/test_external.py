"""A separate program as the model: its analyses, and each way in which it can fail."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import oopsy
from oopsy.fields import FieldModel
from oopsy_external import ExternalGeometry, ExternalModel, exchange

HERE, START = Path(__file__).parent, "2024-01-01T00:00:00Z"
GRID = ExternalGeometry({"y": 2, "x": 3}, {"u": ["y", "x"]})
STATE = GRID.state({"u": [[1, 2, 3], [4, 5, 6]]}, START)
FILES = ["{input}", "{output}"]

needs_shell = pytest.mark.skipif(not shutil.which("sh"), reason="its programs are shell scripts")


class InProcess(FieldModel):
    def advance(self, fields):
        u = fields["u"]
        return {"u": u - self.dt / 36000 * u * (np.roll(u, -1) - np.roll(u, 1))}


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    if not (shutil.which("cc") and shutil.which("nc-config")):
        pytest.skip("it needs a C compiler and netCDF's headers")
    flags = subprocess.check_output(["nc-config", "--cflags", "--libs"], text=True).split()
    path = tmp_path_factory.mktemp("a folder; with $odd name") / "ring"
    subprocess.run(["cc", HERE / "ring.c", "-o", path, *flags], check=True, timeout=100)
    return str(path)


def experiment(cost_type, model):
    x = np.arange(8.0)
    xr.Dataset({"u": ("x", 1 + np.sin(np.pi * x / 4) / 2)}, {"x": x}).to_netcdf("background.nc")
    rows = ["2024-01-01T01:00Z,1.5,1.2", "2024-01-01T02:00Z,7.5,1.0", "2024-01-01T04:00Z,4,1.3"]
    Path("u.csv").write_text("\n".join(["time,x,u", *rows]))
    observer = {"obs space": {"obsdatain": {"obsfile": "u.csv"}}, "obs error": {"variance": 0.01}}
    return {
        "cost function": {
            "cost type": cost_type,
            "window begin": START,
            "window length": "PT2H",
            "geometry": {"name": "external", "periodic": ["x"]},
            "model": {"tstep": "PT1H", **model},
            "background": {"filename": "background.nc"},
            "background error": {"covariance model": "diagonal", "standard deviation": 0.2},
            "observations": {"observers": [observer]},
        },
        "variational": {"iterations": [{"ninner": 2}]},
    }


def commands(program, *names):
    return {name: [program, name, "{state}", *FILES] for name in names}


class TestProgram(oopsy.testing.Conformance):
    @pytest.fixture(autouse=True)
    def build(self, program):
        self.commands = commands(program, "forecast", "tangent", "adjoint")

    def checks(self):
        return oopsy.check(experiment("4D-Var", self.commands))


@pytest.mark.parametrize(
    ("cost_type", "names", "more"),
    [
        ("4D-Var", ("forecast", "tangent", "adjoint"), {}),
        ("3D-FGAT", ("forecast",), {}),
        ("3D-FGAT", ("forecast",), {"cycling": {"cycles": 2}}),
    ],
)
def test_analysis_is_that_of_the_same_model_in_python(program, cost_type, names, more, monkeypatch):
    def costs(model, directory):
        extra = {key: {**keys, "directory": directory} for key, keys in more.items()}
        summary = oopsy.run(experiment(cost_type, model) | extra).summary
        return [cost["J"] for cycle in summary.get("cycles", [summary]) for cost in cycle["cost"]]

    monkeypatch.setitem(sys.modules, "in_process", sys.modules[__name__])
    found = costs(commands(program, *names), "program")
    assert found == pytest.approx(costs({"name": "in_process:InProcess"}, "python"), rel=1e-7)
    assert found[-1] < 0.5 * found[-2]


def test_4d_var_with_a_forecast_alone_is_refused():
    with pytest.raises(oopsy.InputError, match=r"'tangent' and 'adjoint' commands.*3D-FGAT"):
        oopsy.run(experiment("4D-Var", {"forecast": ["absent", *FILES]}))


def script(text, *words, **keys):
    return ExternalModel(GRID, "PT1H", ["sh", "-c", text, "sh", *FILES, *words], **keys)


@needs_shell
def test_arguments_arrive_as_they_are():
    text = 'cp "$1" "$2"; shift 2; printf "%s\\n" "$@" > words'
    after = script(text, "; touch hit $(touch hit) *", "--at={date}", "{seconds}", 8.5).step(STATE)
    assert np.array_equal(after["u"], STATE["u"])
    words = Path("words").read_text().splitlines()
    assert words == ["; touch hit $(touch hit) *", f"--at={START}", "3600", "8.5"]
    assert not Path("hit").exists()


@needs_shell
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("exit 3", "failed with exit status 3"),
        ("kill -TERM $$", "was killed by signal 15"),
        ("true", "wrote no output file"),
        ('echo text > "$2"', "cannot be read as netCDF"),
        ('head -c $(($(wc -c < "$1") - 8)) "$1" > "$2"', "cut short"),
    ],
)
def test_a_failure_shows_the_end_of_the_log(text, words):
    with pytest.raises(oopsy.OopsyError) as caught:
        script(f"seq 5000; printf 'CFL \\377too large\\n' >&2; {text}").step(STATE)
    message = str(caught.value)
    assert not isinstance(caught.value, oopsy.InputError)
    assert words in message.splitlines()[0]
    assert START in message
    assert message.endswith("  5000\n  CFL \ufffdtoo large")
    assert "\n  4900\n" not in message


@needs_shell
def test_a_time_out_ends_the_program_and_its_children():
    with pytest.raises(oopsy.OopsyError, match=r"(?s)'timeout' of 1 s.*working"):
        script(
            "echo working; while :; do echo >> alive; sleep 0.05; done & wait", timeout="PT1S"
        ).step(STATE)
    size = Path("alive").stat().st_size
    time.sleep(0.3)
    assert Path("alive").stat().st_size == size


@needs_shell
@pytest.mark.parametrize(
    ("dataset", "words"),
    [
        (xr.Dataset({"u": (("time", "x", "y"), [STATE["u"].T.astype("f4")])}), None),
        (xr.Dataset({"v": (("y", "x"), STATE["u"])}), "wrote no variable 'u'"),
        (xr.Dataset({"u": ("x", [1.0, 2, 3])}), r"gave 'u' the shape \(3,\)"),
        (xr.Dataset({"u": (("y", "x"), np.full((2, 3), np.nan))}), "left values of 'u' missing"),
    ],
)
def test_output_is_read_by_its_names_or_refused(dataset, words):
    dataset.to_netcdf("made.nc")
    model = script('cp made.nc "$2"')
    if words is None:
        assert np.array_equal(model.step(STATE)["u"], STATE["u"])
    else:
        with pytest.raises(oopsy.OopsyError, match=words):
            model.step(STATE)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"forecast": "./model {input} {output}"}, "must be a list of arguments"),
        ({"forecast": ["./model", {"input": None}, "{output}"]}, "in quotes"),
        ({"forecast": ["./model", "{inptu}", "{output}"]}, "Did you mean 'input'"),
        ({"forecast": ["./model", "{input}"]}, "needs '{output}'"),
        ({"forecast": ["./model", *FILES], "adjoint": ["./model", *FILES]}, "or neither"),
        ({"forecast": ["./absent", *FILES]}, "Cannot start the forecast command './absent'"),
    ],
)
def test_a_bad_command_is_bad_input(keys, words):
    with pytest.raises(oopsy.InputError, match=words):
        oopsy.run(experiment("3D-FGAT", keys))


def test_the_grid_of_a_file_leaves_out_what_is_no_state():
    GRID.write_states("analysis.nc", [STATE], [GRID.increment()])
    assert ExternalGeometry.from_file("analysis.nc").shapes == {"u": (2, 3)}
    with pytest.raises(oopsy.InputError, match="no variable 'v'"):
        ExternalGeometry.from_file("analysis.nc", ["v"])


def test_a_map_projection_is_no_state():
    xr.Dataset({"u": ("x", [1.0], {"grid_mapping": "crs"}), "crs": np.nan}).to_netcdf("map.nc")
    assert ExternalGeometry.from_file("map.nc").variables == ("u",)


@needs_shell
def test_the_calendar_is_that_of_the_file():
    time = ("time", [0], {"units": "days since 2001-02-29", "calendar": "360_day"})
    xr.Dataset({"u": (("time", "x"), [[1.0, 2.0]])}, {"time": time}).to_netcdf("start.nc")
    command = ["sh", "-c", 'cp "$1" "$2"; echo "$3" >> dates', "sh", *FILES, "{date}"]
    oopsy.run(
        {
            "geometry": {"name": "external"},
            "model": {"tstep": "P1D", "forecast": command},
            "initial condition": {"filename": "start.nc"},
            "forecast length": "P2D",
        }
    )
    assert Path("dates").read_text().split() == ["2001-02-29T00:00:00Z", "2001-02-30T00:00:00Z"]


def test_the_exchange_file_is_that_of_format_1():
    sample = HERE / "exchange_format_1.nc"
    assert np.array_equal(exchange.read(sample, GRID, auxiliary=True)["u"], STATE["u"])
    exchange.write(Path("now.nc"), GRID, STATE.arrays, 1704067200.0, 3600.0)
    assert xr.load_dataset("now.nc").identical(xr.load_dataset(sample))
