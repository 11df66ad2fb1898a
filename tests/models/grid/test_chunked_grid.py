"""The chunked grid against the same in memory."""

import os
import signal

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster

import oopsy
from grid_support import (
    BEGIN,
    DEGREE,
    GLOBE,
    NOON,
    analysed,
    configuration,
    field,
    islands,
    solid_rotation,
)
from oopsy.assimilation import Monitor
from oopsy.minimizers import DRIPCG, RPCG
from oopsy.observations import PointObservations
from oopsy_grid import Advection, Anomaly, ChunkedGrid, DiffusionCovariance, GridGeometry

LAT, LON = np.arange(60, -60, -1.0), np.arange(23.0)
CHUNKS = {"lat": 47, "lon": 13}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def background():
    return field(LAT, LON, islands((120, 23), 2))


def rows(count=60):
    return np.random.default_rng(1).uniform((-60, 0, -1), (60, 22, 1), (count, 3))


def cost(geometry, count=60, error=1.0):
    frame = pd.DataFrame(rows(count), columns=["lat", "lon", "t"]).assign(time=NOON, error=error)
    window, B = oopsy.Window(BEGIN, "P1D"), DiffusionCovariance(geometry, 2 * DEGREE)
    observers = [oopsy.Observer(PointObservations(geometry, frame))]
    return oopsy.FGAT(window, geometry.read_states(window), B, observers)


@pytest.mark.parametrize("kind", ["regional", "globe with levels"])
def test_operators_agree(kind, rng):
    dataset, length = background(), 2 * DEGREE
    if kind != "regional":
        lat = np.linspace(-90, 90, 181)
        dataset = field(lat, GLOBE[1][::3], islands((181, 24), 3)).expand_dims(z=[0, 1], axis=2)
    dataset = dataset.copy(deep=True)
    winds = solid_rotation(dataset.lat.values, dataset.lon.values, 60)
    x, results = {"t": rng.standard_normal(dataset.t.shape)}, []
    for geometry in (GridGeometry(dataset), ChunkedGrid(CHUNKS, dataset)):
        B = DiffusionCovariance(geometry, length, 2 + dataset.t.fillna(0), 1)
        model, state = Advection(geometry, winds, 1e5), geometry.state(x, BEGIN)
        linear, dx = model.linear_model(), geometry.increment(x)
        point = linear.linearize(state)
        fields = [B.multiply(dx), B.sqrt(dx), B.sqrt_adjoint(dx), B.solve(dx) * 1e-7]
        fields += [linear.tangent(point, dx), linear.adjoint(point, dx), model.step(state) - state]
        fields += [Anomaly(geometry, "P1D").step(state) - state]
        results.append([part.to_array() for part in fields])
    assert len(B._blocks["t"]._forward[1]) > 1 < len(point["t"][1])
    np.testing.assert_allclose(*results, atol=1e-11)


@pytest.mark.parametrize("algorithm", ["DRIPCG", "RPCG"])
def test_the_file_from_a_cluster_is_that_from_memory(algorithm):
    days = xr.DataArray([0, 1], {"time": pd.date_range("2020-01-01", periods=2)})
    dataset = (background() + days).assign(floor=background().t, other=lambda d: 2 * d.t)
    keys = configuration(dataset, rows(), analysis_variables=["t"])
    keys["variational"] = {"minimizer": {"algorithm": algorithm}, "iterations": [{"ninner": 4}]}
    oopsy.run(keys)
    expected = xr.load_dataset("analysis.nc")
    keys["cost function"]["geometry"]["chunks"] = CHUNKS
    with LocalCluster(n_workers=2, processes=False, **LOOPBACK) as cluster, Client(cluster):
        assert oopsy.run(keys).result.state["t"].chunks[0] == (47, 47, 26)
    xr.testing.assert_allclose(xr.load_dataset("analysis.nc"), expected, atol=1e-11)


def test_a_killed_worker_changes_nothing():
    background().to_netcdf("background.nc")
    loops = [oopsy.OuterLoop(oopsy.Stopping(5))]
    expected = oopsy.assimilate(cost(GridGeometry("background.nc")), RPCG(), loops)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK)
    with cluster, Client(cluster) as client:
        killed = []

        class Killer(Monitor):
            def iterated(self, index, iteration, iterate):
                if iteration == 2:
                    held = client.has_what()
                    busiest = max(held, key=lambda worker: len(held[worker]))
                    killed.append(client.run(os.getpid, workers=[busiest])[busiest])
                    os.kill(killed[0], signal.SIGKILL)

        chunked = cost(ChunkedGrid(CHUNKS, "background.nc"))
        values = oopsy.assimilate(chunked, RPCG(), loops, monitor=Killer()).increment.to_array()
    assert killed
    np.testing.assert_allclose(values, expected.increment.to_array(), atol=1e-11)


@pytest.mark.parametrize("minimizer", [DRIPCG, RPCG])
def test_tasks_do_not_grow_with_the_iteration(minimizer):
    problem = cost(ChunkedGrid({"lat": 60}, background()), 400, 0.01).linearize()
    ran, totals = [], []
    with Callback(pretask=lambda key, *_: ran.append(key)):
        stopping = oopsy.Stopping(100, reduction=0)
        minimizer().minimize(problem, stopping, lambda *_: totals.append(len(ran)))
    assert totals[100] - totals[99] == totals[10] - totals[9] > 0


def test_bounds_flags_and_other_clocks_are_written_as_in_memory():
    days = xr.DataArray([0.0, 1], dims="time", attrs={"units": "days since 2020-01-01"})
    dataset = (background() + days).assign_coords(time=days, expver=("time", ["a", "b"]))
    start = {**days.attrs, "standard_name": "forecast_reference_time"}
    dataset = dataset.assign_coords(start=((), 0.0, start))
    dataset["lat_bounds"] = ("lat", "side"), np.c_[LAT + 0.5, LAT - 0.5]
    dataset["land"] = background().t.isnull().astype("i1")
    dataset.lat.attrs["bounds"] = "lat_bounds"
    expected, _ = analysed(dataset, rows(2))
    chunked, _ = analysed(dataset, rows(2), geometry={"chunks": {"time": 1, "lat": 60}})
    xr.testing.assert_allclose(chunked, expected, atol=1e-11)
    assert set(chunked.data_vars) == {"t", "t_increment", "lat_bounds", "land"}
    assert (chunked.land.dtype, chunked.t.encoding["coordinates"]) == ("i1", "start")


def test_an_unknown_dimension_is_named():
    with pytest.raises(oopsy.InputError, match="Did you mean 'lat'"):
        ChunkedGrid({"lats": 5}, background())
