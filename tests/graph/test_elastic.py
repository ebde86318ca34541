"""Clusters whose workers come and go, in this process."""

import math
from concurrent.futures import CancelledError

import dask.array as da
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from tests.panels import assert_same_findings, draw, label
from xcp import InputError
from xcp.analysis.retry import LOSSES
from xcp.graph.runtime import schedulers


@pytest.fixture
def client():
    """Of a cluster with no workers yet."""
    options = {"processes": False, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    loopback = {"host": "127.0.0.1", "protocol": "tcp://"}
    sizes = {"n_workers": 0, "threads_per_worker": 1, "memory_limit": "40GB"}
    with LocalCluster(**loopback, **options, **sizes) as cluster, Client(cluster) as client:
        yield client


def test_a_panel_in_memory_wakes_an_adaptive_cluster(request, monkeypatch):
    panel, design = label(*draw())
    expected = panel.cp.scan(design, kind="sc", draws=9, rng=0)
    monkeypatch.setattr(schedulers, "SEND_FROM", 0)
    request.getfixturevalue("client").cluster.adapt(minimum=0, maximum=1, interval="50ms")
    assert_same_findings(panel.cp.scan(design, kind="sc", draws=9, rng=0), expected)


def test_a_job_for_a_cluster_is_not_held_to_the_clients_memory(request, monkeypatch):
    def scan(n_rows):
        panel = xr.DataArray(da.zeros((n_rows, 10**4), chunks=-1), dims=("time", "asset"))
        return panel.cp.scan(kind="sc", ridge=1, draws=0)

    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 3e8)
    with pytest.raises(InputError, match=r"0\.3 GB for each worker"):
        scan(5000)
    request.getfixturevalue("client")
    assert scan(5000).statistic.chunks is not None
    with pytest.raises(InputError, match=r"too large.*unknown memory"):
        scan(10**6)


def test_an_adaptive_cluster_counts_at_its_largest(client):
    assert schedulers.capacity() == (math.inf,) * 3
    client.cluster.scale(1)
    client.wait_for_workers(1)
    memory, total, threads = schedulers.capacity()
    assert (total, threads) == (memory, 1)
    client.cluster.adapt(minimum=1, maximum=5)
    assert schedulers.capacity() == (memory, 5 * memory, 5)


def test_distributed_still_reports_lost_data_in_the_words_that_are_retried(client):
    def reason_for(future):
        with pytest.raises(CancelledError) as caught:
            future.result(timeout=10)
        return caught.value.reason

    client.cluster.scale(1)
    client.wait_for_workers(1)
    data = client.scatter(-1, hash=False)
    waiting = client.submit(abs, data, resources={"never": 1})
    client.submit(int).result()  # the scheduler has now seen `waiting`
    (address,) = client.nthreads()
    client.sync(client.cluster.scheduler.remove_worker, address, stimulus_id="test")
    assert reason_for(waiting) in LOSSES
    assert reason_for(client.submit(float, data)) in LOSSES
