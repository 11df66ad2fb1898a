"""Starting and joining clusters."""

import os
import socket
import subprocess
import sys
import urllib.error
import urllib.request

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

import oopsy
from oopsy.parallel import cluster
from support import ROOT
from weak_support import weak_ring

ROUTES = "distributed.scheduler.http.routes"


def listening(pid):
    sockets = psutil.Process(pid).net_connections("inet")
    return {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}


def test_a_local_cluster_listens_on_loopback_alone_with_no_dashboard():
    before = listening(os.getpid())
    options = cluster.ParallelOptions.model_validate({"workers": 1, "memory limit": "1 GB"})
    # Without bokeh, a cluster with a dashboard leaves a stand-in for it in dask's configuration.
    routes = [route for route in dask.config.get(ROUTES) if "bokeh" not in route]
    with dask.config.set({ROUTES: routes}), cluster.connect(options) as client:
        [worker] = client.run(os.getpid).values()
        addresses = (listening(os.getpid()) - before) | listening(worker)
        assert len(addresses) >= 4 and {address.ip for address in addresses} == {"127.0.0.1"}
        port = client.scheduler_info()["services"]["dashboard"]
        with pytest.raises(urllib.error.HTTPError, match="404"):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            direct.open(f"http://127.0.0.1:{port}/status")
        [limits] = client.scheduler_info()["workers"].values()
        assert (limits["memory_limit"], limits["nthreads"]) == (10**9, 1)
    assert not psutil.pid_exists(worker)


@pytest.mark.parametrize("listens", [False, True], ids=["closed", "silent"])
def test_a_port_with_no_scheduler_is_an_error(listens, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(oopsy.InputError, match=f"Cannot reach a dask scheduler at {address}"):
            oopsy.run(weak_ring() | {"parallel": {"scheduler": address}})


def test_a_scheduler_with_no_workers_is_an_error(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.2)
    twin = weak_ring({"algorithm": "SaddlePoint"})
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        pytest.raises(oopsy.OopsyError, match="No worker joined"),
    ):
        oopsy.run(twin | {"parallel": {"scheduler": empty.scheduler_address}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either 'workers' or 'scheduler'"),
        ({"workers": 0}, "greater than 0"),
        ({"scheduler": ""}, "scheduler"),
        ({"scheduler": "no address"}, "HOST:PORT"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "HOST:PORT"),
        ({"scheduler": "tcp://127.0.0.1:99999"}, "HOST:PORT"),
    ],
)
def test_bad_sections_are_refused(keys, message):
    with pytest.raises(oopsy.InputError, match=message):
        cluster.ParallelOptions.model_validate(keys)


def test_a_task_that_keeps_killing_its_worker_is_a_short_error():
    with (
        pytest.raises(oopsy.OopsyError, match="Workers keep dying"),
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster.connect(cluster.ParallelOptions(workers=1)) as client,
    ):
        client.submit(os._exit, 1).result()


def test_a_cluster_from_dasks_own_commands_gives_the_result_in_process():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = ["scheduler", "--port", str(port)], ["worker", address, "--nthreads", "1"]
    twin = weak_ring({"algorithm": "SaddlePoint"})
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *words, *local], env=environment)
        for words in commands
    ]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(1, timeout=60)
        found = oopsy.run(twin | {"parallel": {"scheduler": address}}).summary
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()
    assert found["cost"][-1]["J"] == pytest.approx(oopsy.run(twin).summary["cost"][-1]["J"])
