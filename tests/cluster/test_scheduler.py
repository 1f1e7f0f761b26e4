"""The scheduler's addresses, links and open files."""

import resource

import dask.config
import pytest

from sweep.cluster.scheduler import dashboard_address
from tests.cluster.batch.sites import cluster_file, stand_ins, submitted
from tests.processes import Process


@pytest.mark.parametrize(
    ("typed", "meant"),
    [(None, "127.0.0.1:8787"), (":9", "127.0.0.1:9"), ("9", "127.0.0.1:9"), ("node:9", "node:9")],
)
def test_the_dashboard_is_on_loopback_unless_told_otherwise(typed, meant):
    assert dashboard_address(typed) == meant


@pytest.mark.parametrize(
    ("link", "start"),
    [
        ("{scheme}://{host}:{port}/status", "http://127.0.0.1:{}"),
        ("{JUPYTERHUB_SERVICE_PREFIX}proxy/{port}/status", "/user/ada/proxy/{}"),
        ("{NOT_SET_HERE}proxy/{port}/status", "http://127.0.0.1:{}"),
    ],
)
def test_both_links_follow_dasks_setting(tmp_path, monkeypatch, link, start):
    monkeypatch.setenv("JUPYTERHUB_SERVICE_PREFIX", "/user/ada/")
    stand_ins(tmp_path, monkeypatch, qsub="echo 1", qdel="")
    with dask.config.set({"distributed.dashboard.link": link}), submitted(tmp_path, "pbs") as own:
        start = start.format(own.client.cluster.scheduler.http_server.port)
        assert (own.dashboard_link, own.live_link) == (f"{start}/status", f"{start}/sweep")


def test_the_soft_limit_on_open_files_is_raised(tmp_path, monkeypatch):
    stand_ins(tmp_path, monkeypatch, qsub="echo 1", qdel="")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, before[1]))
    try:
        with submitted(tmp_path, "pbs", cores=400):
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 3 * 400
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_too_low_a_hard_limit_is_refused_before_any_job_or_store(tmp_path, monkeypatch):
    calls = stand_ins(tmp_path, monkeypatch, qsub="echo 1", qdel="")
    script = (
        "import resource, runpy; resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024));"
        "runpy.run_module('sweep', run_name='__main__')"
    )
    flags = "--store", tmp_path / "a", "--cluster", cluster_file(tmp_path, "pbs", jobs=25, cores=16)
    with Process(tmp_path / "log", "-c", script, "run", "quick", *flags, cwd=tmp_path) as run:
        assert run.wait(30) == 2 and "ulimit -Hn" in run.text and "allows 330 workers" in run.text
    assert not calls("qsub") and not (tmp_path / "a").exists()
