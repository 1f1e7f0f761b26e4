"""Batch systems for the tests: stand-ins for their commands, and sweeps through real ones."""

import contextlib
import os
import subprocess

from sweep.cluster.cluster_file import read_cluster_file
from sweep.cluster.job_script import make_job
from sweep.cluster.jobs import on_jobs
from sweep.kernels.compile import cache_folder
from tests.processes import sweep_run
from tests.studies import write

JOB = {"jobs": 1, "cores": 1, "memory": "2 GB", "interface": "lo"}
BANNER = "Welcome to node 7. You have used 81% of 5000 hours."


def cluster_file(folder, kind, **keys):
    return write(folder / "cluster.toml", {"type": kind} | JOB | keys)


def job_script(folder, kind, **keys):
    file = read_cluster_file(str(cluster_file(folder, kind, **keys)))
    return make_job(file, "tls://127.0.0.1:1", "job", folder).job_script()


def stand_ins(folder, monkeypatch, **commands):
    """Puts shell scripts first on the PATH. Returns a function that lists a command's calls."""
    (folder / "bin").mkdir()
    for name, body in commands.items():
        (path := folder / "bin" / name).write_text(f'#!/bin/sh\necho "$@" >>"$0.log"\n{body}\n')
        path.chmod(0o755)
        path.with_suffix(".log").touch()
    monkeypatch.setenv("PATH", f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}")
    return lambda name: (folder / "bin" / f"{name}.log").read_text().splitlines()


@contextlib.contextmanager
def submitted(folder, kind, **keys):
    path = cluster_file(folder, kind, shared_temp_directory=str(folder), **keys)
    with on_jobs(read_cluster_file(str(path)), "0") as connection:
        yield connection


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def real_cluster_file(kind, folder, **keys):
    """Two jobs by default. They share this process's compiled kernels."""
    cache = f"export NUMBA_CACHE_DIR='{cache_folder().parent.parent}'"
    usual = {"jobs": 2, "walltime": "00:10:00", "log_directory": "logs"}
    return cluster_file(folder, kind, **usual | {"job_script_prologue": [cache]} | keys)


def sweep_through(kind, folder, study, env=None, **keys):
    file = real_cluster_file(kind, folder, **keys)
    workflow, store = write(folder / "a.toml", study), folder / "a.zarr"
    return sweep_run(workflow, store, "--cluster", file, "--dashboard=0", cwd=folder, env=env)
