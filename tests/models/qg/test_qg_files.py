"""State and observation files: OOPS's own, round trips, and damaged ones."""

import json
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import oopsy
from oopsy import InputError, OopsyWarning, Window
from oopsy.config import date, duration
from oopsy_qg import QGGeometry, QGModel, QGObsSpace, Stream, Wind, WindSpeed, obs_file
from support import SHARED, copy_shared, needs_shared

DATE = "2010-01-01T00:00:00Z"
GRID = {"nx": 8, "ny": 5, "depths": [4e3, 6e3]}
DATA = SHARED / "oops/qg/Data"


def assert_same_file(name, tolerance):
    with netCDF4.Dataset(Path("Data", name)) as ours, netCDF4.Dataset(DATA / name) as theirs:
        assert (ours.__dict__, list(ours.variables)) == (theirs.__dict__, list(theirs.variables))
        for key, variable in theirs.variables.items():
            assert ours[key].dimensions == variable.dimensions
            assert abs(ours[key][:] - variable[:]).max() <= tolerance * abs(variable[:]).max(), key


@needs_shared
def test_forecast_writes_the_files_of_oops(tmp_path):
    copy_shared("oops/qg", tmp_path)
    for path in Path("Data").glob("forecast.fc.*"):
        path.unlink()
    oopsy.run("forecast.yaml")
    for lead in ("P1D", "P1DT9H", "P1DT12H"):
        assert_same_file(f"forecast.fc.2009-12-31T00:00:00Z.{lead}.nc", 1e-4)


@needs_shared
def test_truth_follows_that_of_oops_for_sixteen_days():
    oopsy.run(SHARED / "oops/qg/truth.yaml")
    name, geometry = "truth.fc.2009-12-15T00:00:00Z.P16D.nc", QGGeometry(40, 20, [4e3, 6e3])
    ours, theirs = (geometry.read_state(f"{folder}/{name}") for folder in ("Data", DATA))
    for key, values in theirs.arrays.items():
        tolerance = 1e-2 if key == "x" else 1e-7  # chaos has grown OOPS's rounding of π
        assert abs(ours[key] - values).max() <= tolerance * abs(values).max(), key


@needs_shared
def test_made_observations_are_those_of_oops_but_for_their_places(tmp_path):
    copy_shared("oops/qg", tmp_path)
    oopsy.run("make_obs_4d_24h.yaml")
    ours, theirs = (obs_file.read(f"{folder}/truth.obs4d_24h.nc") for folder in ("Data", DATA))
    assert list(ours) == list(theirs)
    geometry = QGGeometry(40, 20, [4500, 5500])
    truth = geometry.read_state("Data/truth.fc.2009-12-15T00:00:00Z.P17D.nc")

    for (kind, reports), operator in zip(theirs.items(), (Stream, Wind, WindSpeed), strict=True):
        np.testing.assert_array_equal(ours[kind].seconds, reports.seconds)
        assert ours[kind].columns.keys() == reports.columns.keys()
        np.testing.assert_array_equal(ours[kind].columns["ObsError"], reports.columns["ObsError"])
        space = QGObsSpace(geometry, kind, {"obsfile": str(DATA / "truth.obs4d_24h.nc")})
        observer, model = oopsy.Observer(space, operator()), QGModel(geometry, "PT1H")
        seen = oopsy.hofx(window(), truth, [observer], model)[kind]
        assert abs(seen.omb).max() < 1e-4 * abs(seen.hofx).max()


@needs_shared
def test_benchmark_matches_oops_with_neither_xarray_nor_pandas(tmp_path):
    copy_shared("benchmarks/qg-40x20", tmp_path)
    code = (
        "import sys, oopsy; cost = oopsy.run('4-analysis.yaml').summary['cost'];"
        "assert not {'xarray', 'pandas', 'dask'} & sys.modules.keys();"
        "print([c['Jo'] for c in cost])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], timeout=300)
    expected = json.loads((SHARED / "benchmarks/expected.json").read_text())["qg-40x20"]
    assert json.loads(printed) == pytest.approx(expected, rel=1e-4)


def window(begin=DATE):
    return Window(date(begin), duration("P1D"))


@pytest.fixture
def state(rng):
    geometry = QGGeometry(**GRID)
    state = geometry.state({n: rng.normal(size=s) for n, s in geometry.shapes.items()}, DATE)
    geometry.write_native("state", state, state.time)
    return state


def test_states_and_increments_come_back_bit_for_bit(state, rng):
    geometry = state.geometry
    geometry.write_states("cf.nc", [state])
    copies = [geometry.read_state(name) for name in ("state.nc", "cf.nc")]
    for copy in (*copies, geometry.state(state.to_xarray(), DATE)):
        assert copy.time == state.time
        np.testing.assert_equal(copy.arrays, state.arrays)
    dx = geometry.increment().random(rng)
    name = geometry.write_native("increment", dx, state.time)
    np.testing.assert_array_equal(geometry.read_increment(name).data, dx.data)
    with pytest.raises(InputError, match="no variable 'x_north'"):
        geometry.read_state(name)


def test_date_of_the_file_prevails_with_a_warning(state):
    with pytest.warns(OopsyWarning, match="is valid at 2010-01-01T00"):
        assert state.geometry.read_state("state.nc", "2011-01-01T00:00:00Z").time == state.time


def test_bad_state_files_are_named(state):
    with pytest.raises(InputError, match=r"state.nc has the shape \(2, 5, 8\).*\(2, 6, 8\)"):
        QGGeometry(**GRID | {"ny": 6}).read_state("state.nc")
    whole = Path("state.nc").read_bytes()
    for length in (0, 100, len(whole) // 2, len(whole) - 8):
        Path("cut.nc").write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cut.nc.*truncated"):
            state.geometry.read_state("cut.nc")
    with netCDF4.Dataset("state.nc", "a") as file:
        file["x"][0, 0, 0] = np.ma.masked
    with pytest.raises(InputError, match="missing or not finite"):
        state.geometry.read_state("state.nc")


GENERATE = {"obs density": 5, "obs period": "PT6H", "obs error": 2.0}


def hofx(spaces, **keys):
    observers = [{"obs space": s, "obs operator": {"obs type": s["obs type"]}} for s in spaces]
    return oopsy.run(
        {
            "geometry": GRID,
            "state": {"filename": "state.nc"},
            "time window": {"begin": "2009-12-31T12:00:00Z", "length": "P1D"},
            "observations": {"observers": observers},
            **keys,
        }
    ).summary["observations"]


def make(*kinds, name="obs.nc"):
    output = {"generate": GENERATE, "obsdataout": {"obsfile": name}}
    return hofx([{"obs type": kind, **output} for kind in kinds], **{"make obs": True})


def source(kind, name="obs.nc", **keys):
    return {"obs type": kind, "obsdatain": {"obsfile": name}, **keys}


def test_sources_share_a_dated_file_and_read_back_what_was_made(state):
    name = "obs{date:%d}.nc"
    make("Stream", "Wind", "WSpeed", name=name)
    found = hofx([source("Wind", name, obsdataout={"obsfile": name}), source("Stream", name)])
    assert [(s["used"], s["omb"]["std"]) for s in found.values()] == [(40, 0), (20, 0)]
    assert list(obs_file.read("obs31.nc")) == ["Stream", "Wind", "WSpeed"]
    make("Wind", name=name)
    assert list(obs_file.read("obs31.nc")) == ["Wind"]


def test_two_sources_of_one_type_cannot_share_a_file(state):
    with pytest.raises(InputError, match="its own 'obsdataout'"):
        make("Wind", "Wind")
    assert not Path("obs.nc").exists()


def test_missing_values_and_optional_files_are_counted(state):
    make("Wind")
    with netCDF4.Dataset("obs.nc", "a") as file:
        file["Wind/ObsValue/values"][3, 1] = obs_file.MISSING
    absent = source("Stream", "absent.nc", optional=True, obsdataout={"obsfile": "out.nc"})
    with pytest.warns(OopsyWarning, match="absent.nc"):
        found = hofx([source("Wind", obsdataout={"obsfile": "out.nc"}), absent])
    assert (found["Wind"]["rejected"], found["Stream"]["read"]) == ({"missing value": 1}, 0)
    assert hofx([source("Wind", "out.nc"), source("Stream", "out.nc")]) == found


def test_bad_observation_files_are_named(state):
    make("Wind")
    with pytest.raises(InputError, match=r"no observations of the type Stream. It has: Wind"):
        hofx([source("Stream")])
    obs_file.write(Path("wide.nc"), {"Stream": obs_file.read("obs.nc")["Wind"]})
    with pytest.raises(InputError, match=r"wide.nc needs the column"):
        hofx([source("Stream", "wide.nc")])
    Path("cut.nc").write_bytes(Path("obs.nc").read_bytes()[:-100])
    with pytest.raises(InputError, match=r"cut.nc.*truncated"):
        hofx([source("Wind", "cut.nc")])
    with netCDF4.Dataset("obs.nc", "a") as file:
        file["Wind/times"][2, 5] = b"x"
    with pytest.raises(InputError, match=r"Wind of obs.nc is malformed"):
        hofx([source("Wind")])


def test_generated_places_depend_on_the_seed_the_name_and_the_window():
    def places(begin=DATE, name=None, **keys):
        space = QGObsSpace(QGGeometry(**GRID), "Stream", generate=GENERATE | keys, name=name)
        return tuple(space.read(window(begin)).column("lon"))

    assert places() == places()
    assert len({places(), places(seed=1), places(name="b"), places("1960-01-01T00:00:00Z")}) == 4
    fixed = {"obs density": None, "obs locations": {"lon": [10], "lat": [40], "z": [0]}}
    assert places(begin=DATE, **fixed) == (10,) * 4
