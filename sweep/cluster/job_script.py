"""A dask-jobqueue job with our settings, and with its paths quoted."""

import os
import shlex
import sys
import warnings
from pathlib import Path
from typing import Any

import dask.config
from distributed import Security

from sweep.base.errors import WorkflowError
from sweep.base.values import Invalid
from sweep.cluster.cluster_file import ClusterFile, walltime_seconds
from sweep.cluster.scheduler import KEEP_MEMORY, LOOPBACK

_PROLOGUE = [
    "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1",
    "export " + " ".join(f"{name}={size}" for name, size in KEEP_MEMORY.items()),
    "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
    'export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-${TMPDIR:-/tmp}}"',  # on the node's own disk
]
_FORMER_NAMES = {
    "env_extra": "job_script_prologue",
    "extra": "worker_extra_args",
    "job_extra": "job_extra_directives",
    "header_skip": "job_directives_skip",
}


def make_job(file: ClusterFile, scheduler: str, name: str, keys: Path) -> Any:
    """`keys` is the folder of the worker's certificate. Nothing is created or submitted."""
    options = {_FORMER_NAMES.get(key, key): value for key, value in file.job_options.items()}

    def setting(key: str) -> Any:
        config = options.get("config_name", file.type)
        return options.get(key, dask.config.get(f"jobqueue.{config}.{key}", None))

    given = list(setting("worker_extra_args") or [])
    ours = {"--dashboard-address": f"{LOOPBACK}:0", **_lifetime(file.type, setting("walltime"))}
    unset = [word for pair in ours.items() if pair[0] not in " ".join(given) for word in pair]
    options["worker_extra_args"] = ["--no-dashboard", *unset, *given]
    options["job_script_prologue"] = [*(setting("job_script_prologue") or []), *_PROLOGUE]
    options["python"] = _command(setting("python") or sys.executable)
    if scratch := setting("local_directory"):
        options["local_directory"] = _expandable(scratch)
    if logs := log_directory(file):
        options["log_directory"] = os.devnull  # a path that exists, or jobqueue would create it
    certificate, key = (shlex.quote(str(keys / part)) for part in ("certificate.pem", "key.pem"))
    security = Security(tls_ca_file=certificate, tls_worker_cert=certificate, tls_worker_key=key)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            job = file.job_class(scheduler, name=name, protocol="tls", security=security, **options)
    except (KeyError, TypeError, ValueError) as error:
        raise WorkflowError(
            f"{file.source}: dask-jobqueue refuses these settings: {error}"
        ) from None
    if logs:
        _direct_logs(job, str(logs))
    return job


def log_directory(file: ClusterFile) -> Path | None:
    default = dask.config.get(f"jobqueue.{file.type}.log-directory", None)
    folder = file.job_options.get("log_directory", default)
    return Path(os.path.expandvars(folder)).expanduser().absolute() if folder else None


def _lifetime(kind: str, walltime: Any) -> dict[str, str]:
    """Workers retire before the walltime would kill them, and not all at once."""
    try:
        seconds = walltime_seconds(str(walltime), kind)
    except Invalid:
        return {}
    margin = min(seconds // 5, 300)
    lifetime = {"--lifetime": f"{seconds - margin}s", "--lifetime-stagger": f"{margin // 3}s"}
    return lifetime if seconds else {}


def _command(python: str) -> str:
    """It may be a whole command, such as `apptainer exec image.sif python`."""
    return shlex.quote(python) if os.path.exists(python) else python


def _expandable(path: str) -> str:
    """Quoted, but with $TMPDIR and the like left for the node to expand."""
    path = "$HOME" + path[1:] if path.startswith("~/") else path
    return path if path.startswith(("'", '"')) else '"' + path.replace('"', '\\"') + '"'


def _direct_logs(job: Any, folder: str) -> None:
    if hasattr(job, "job_header_dict"):  # HTCondor takes the rest of the line as the path
        job.job_header_dict["LogDirectory"] = folder
        return
    quote = '"' if shlex.quote(folder) != folder else ""
    lines = [line.partition(f" {os.devnull}/") for line in job.job_header.split("\n")]
    job.job_header = "\n".join(
        f"{flag} {quote}{folder}/{name}{quote}" if found else flag for flag, found, name in lines
    )
