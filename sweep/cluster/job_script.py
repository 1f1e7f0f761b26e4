"""A dask-jobqueue job with our settings, and with its paths quoted."""

import contextlib
import os
import shlex
import sys
import warnings
from pathlib import Path
from typing import Any

import dask.config
from distributed import Security

from sweep.base.errors import WorkflowError
from sweep.base.system import ONE_THREAD
from sweep.base.values import Invalid
from sweep.cluster.cluster_file import ClusterFile
from sweep.cluster.scheduler import KEEP_MEMORY, LOOPBACK

_PROLOGUE = [
    *(
        "export " + " ".join(f"{name}={value}" for name, value in variables.items())
        for variables in (ONE_THREAD, KEEP_MEMORY)
    ),
    "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
]
_FORMER_NAMES = {
    "env_extra": "job_script_prologue",
    "extra": "worker_extra_args",
    "job_extra": "job_extra_directives",
    "header_skip": "job_directives_skip",
}


def make_job(file: ClusterFile, scheduler: str, name: str, keys: Path) -> Any:
    """A job, not yet submitted, whose workers read their certificate from the folder `keys`."""
    options = {_FORMER_NAMES.get(key, key): value for key, value in file.job_options.items()}

    def setting(key: str) -> Any:
        config = options.get("config_name", file.type)
        return options.get(key, dask.config.get(f"jobqueue.{config}.{key}", None))

    ours = {"--dashboard-address": f"{LOOPBACK}:0"}
    if seconds := walltime_of(file):
        options["walltime"] = file.system.walltime_text(seconds)
        ours |= _lifetime(seconds)
    options |= file.system.options(setting)
    given = list(setting("worker_extra_args") or [])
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
    job_class = file.system.job_class()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            job = job_class(scheduler, name=name, protocol="tls", security=security, **options)
    except (KeyError, TypeError, ValueError) as error:
        raise WorkflowError(
            f"{file.source}: dask-jobqueue refuses these settings: {error}"
        ) from None
    if logs:
        file.system.direct_logs(job, str(logs))
    return job


def walltime_of(file: ClusterFile) -> int | None:
    """In seconds. It is None if none is set, or if it is a word such as "UNLIMITED"."""
    config = file.job_options.get("config_name", file.type)
    typed = file.job_options.get("walltime", dask.config.get(f"jobqueue.{config}.walltime", None))
    with contextlib.suppress(Invalid):
        return file.system.walltime_seconds(str(typed))
    return None


def log_directory(file: ClusterFile) -> Path | None:
    default = dask.config.get(f"jobqueue.{file.type}.log-directory", None)
    folder = file.job_options.get("log_directory", default)
    return Path(os.path.expandvars(folder)).expanduser().absolute() if folder else None


def _lifetime(walltime: int) -> dict[str, str]:
    """Flags by which workers retire before the walltime would kill them, and not all at once."""
    margin = min(walltime // 5, 300)
    return {"--lifetime": f"{walltime - margin}s", "--lifetime-stagger": f"{margin // 3}s"}


def _command(python: str) -> str:
    """The path quoted, unless it is a whole command, such as `apptainer exec image python`."""
    return shlex.quote(python) if os.path.exists(python) else python


def _expandable(path: str) -> str:
    """The path quoted, but with $TMPDIR and the like left for the node to expand."""
    path = "$HOME" + path[1:] if path.startswith("~/") else path
    return path if path.startswith(("'", '"')) else '"' + path.replace('"', '\\"') + '"'
