"""Reading a cluster file, and checking it against dask-jobqueue's classes."""

import importlib
import inspect
import math
import re
import signal
from dataclasses import dataclass
from typing import Any

from dask.utils import parse_bytes
from distributed import Scheduler

from sweep.base.values import Invalid, Key, boolean, integer, listed, text
from sweep.workflow.builtin import locate
from sweep.workflow.findings import Findings
from sweep.workflow.text import read_table

_JOB_CLASSES = {
    "slurm": "SLURMJob",
    "pbs": "PBSJob",
    "sge": "SGEJob",
    "lsf": "LSFJob",
    "htcondor": "HTCondorJob",
}
_HINTS = {
    "partition": "queue",
    "time": "walltime",
    "mem": "memory",
    "host": "scheduler_options.host",
    "dashboard_address": "scheduler_options.dashboard_address",
}


@dataclass(frozen=True)
class ClusterFile:
    source: str
    type: str
    job_class: Any
    jobs: int
    job_options: dict[str, Any]
    scheduler_options: dict[str, Any]
    shared_temp_directory: str | None

    @property
    def threads(self) -> int:
        return int(self.jobs * self.job_options["cores"])


def walltime_seconds(walltime: str, kind: str) -> int:
    """Each system reads a short form in its own way."""
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,9}(?::\d{1,9}){0,2})", walltime)
    if not match:
        raise Invalid('is not a walltime; write hours, minutes and seconds, as in "01:30:00"')
    parts = [int(part) for part in match[2].split(":")]
    units = {"slurm": ([60], [60, 1]), "lsf": ([60], [3600, 60])}.get(kind, ([1], [60, 1]))
    sizes = [3600, 60, 1] if match[1] or len(parts) == 3 else units[len(parts) - 1]
    return 86400 * int(match[1] or 0) + sum(p * s for p, s in zip(parts, sizes, strict=False))


def read_cluster_file(name: str) -> ClusterFile:
    path = locate(name)
    table, findings = read_table(path), Findings(str(path))
    kind = findings.type_of("", table, _JOB_CLASSES) or "slurm"  # go on, to find the other faults
    job_class = _job_class(kind)
    keys = _keys(kind, job_class)
    table = findings.spell("", table, ["type", "scheduler_options", *keys], _HINTS)
    options = {k: v for k, v in findings.read("", table, keys).items() if v is not None}
    scheduler = findings.section(
        "scheduler_options", table.get("scheduler_options", {}), _SCHEDULER
    )
    cores = options.get("cores", math.inf)
    if (processes := options.setdefault("processes", cores)) > cores:
        findings.add("processes", f"is more than the {cores} cores; lower it", processes)
    findings.raise_errors()
    jobs = options.get("jobs") or math.ceil(options.get("n_workers", 1) / processes)
    shared = options.get("shared_temp_directory")
    for key in _OF_THE_CLUSTER:
        options.pop(key, None)
    scheduler = {key: value for key, value in scheduler.items() if value is not None}
    return ClusterFile(str(path), kind, job_class, jobs, options, scheduler, shared)


def _job_class(kind: str) -> Any:
    handler = signal.getsignal(signal.SIGINT)  # importing dask-jobqueue makes Ctrl-C exit with 0
    try:
        return getattr(importlib.import_module(f"dask_jobqueue.{kind}"), _JOB_CLASSES[kind])
    finally:
        signal.signal(signal.SIGINT, handler)


def _size(value: Any) -> str:
    try:
        if not re.search(r"\d,\d", str(value)) and 2**26 <= parse_bytes(str(value).strip()) < 2**60:
            return str(value).strip()
    except (ValueError, OverflowError):
        pass
    raise Invalid('is not a size that a job can run in; give one with its unit, such as "16 GB"')


def _word(value: Any) -> str:
    if isinstance(value, list | dict | bool):
        raise Invalid("must be some text in quotes")
    return text(str(value))


def _words(value: Any) -> list[str]:
    return [] if value == [] else listed(_word)(value)


def _only_tls(value: Any) -> None:
    if str(value).strip().lower() not in ("true", "tls", "tls://"):
        raise Invalid(
            "is not allowed, as every cluster that a sweep starts uses TLS; drop this key"
        )


def _optional(read: Any) -> Key:
    return Key(read, "", None)


_COUNT = integer(1, 100_000)
_OF_THE_CLUSTER = {
    "jobs": _optional(_COUNT),
    "n_workers": _optional(_COUNT),
    "shared_temp_directory": _optional(_word),
    **dict.fromkeys(["security", "protocol"], _optional(_only_tls)),
    **dict.fromkeys(["name", "silence_logs"], _optional(str)),
}
_SCHEDULER = {
    **dict.fromkeys(inspect.signature(Scheduler).parameters, _optional(lambda value: value)),
    **dict.fromkeys(["host", "interface", "dashboard_address"], _optional(_word)),
    **dict.fromkeys(["security", "protocol"], _optional(_only_tls)),
    "port": _optional(integer(0, 65535)),
}
_LISTS = (
    *("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args"),
    *("submit_command_extra", "cancel_command_extra"),
    *("env_extra", "job_extra", "header_skip", "extra"),
)


def _keys(kind: str, job_class: Any) -> dict[str, Key]:
    def walltime(value: Any) -> str:
        walltime_seconds(typed := _word(value), kind)
        return typed

    names = {name for cls in job_class.__mro__[:2] for name in inspect.signature(cls).parameters}
    readers = {
        **dict.fromkeys(_LISTS, _words),
        **dict.fromkeys(["processes", "job_cpu", "ncpus"], _COUNT),
        **dict.fromkeys(["nanny", "use_stdin"], boolean),
        "mem": integer(1, 2**60),
        "walltime": walltime,
        "job_name": lambda value: "_".join(_word(value).split()),  # it is written unquoted
    }
    keys = {name: _optional(readers.get(name, _word)) for name in sorted(names)}
    del keys["scheduler"], keys["base_class_kwargs"]
    if kind == "htcondor":
        keys["disk"] = Key(_size, 'the disk of a job, such as "1 GB"')
        keys["job_extra_directives"] = _optional(_directives)
    keys["cores"] = Key(_COUNT, "the number of cores in a job")
    keys["memory"] = Key(_size, 'the memory of a job, such as "16 GB"')
    return keys | _OF_THE_CLUSTER


def _directives(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Invalid('must be a table, such as { Requirements = "OpSys == LINUX" }')
    return value
