"""Reading a cluster file, and checking it against dask-jobqueue's classes."""

import inspect
import math
from dataclasses import dataclass
from typing import Any

from dask.utils import parse_bytes
from distributed import Scheduler

from sweep.base.values import Invalid, Key, boolean, integer, listed, text
from sweep.cluster.batch import BATCH_SYSTEMS
from sweep.cluster.batch.system import BatchSystem, memory_size
from sweep.plan.memory import LEAST, WORKER_BYTES, Room
from sweep.workflow.builtin import locate
from sweep.workflow.findings import Findings
from sweep.workflow.text import read_table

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
    jobs: int
    job_options: dict[str, Any]
    scheduler_options: dict[str, Any]
    shared_temp_directory: str | None

    @property
    def system(self) -> BatchSystem:
        return BATCH_SYSTEMS[self.type]

    @property
    def workers(self) -> int:
        return int(self.jobs * self.job_options["processes"])

    @property
    def threads(self) -> int:
        return int(self.jobs * self.job_options["cores"])

    @property
    def room(self) -> Room:
        """That of one worker's tasks. A worker too small for any is left to say so itself."""
        cores, processes = self.job_options["cores"], self.job_options["processes"]
        spare = parse_bytes(self.job_options["memory"]) / processes - WORKER_BYTES
        return Room(max(spare, LEAST), cores // processes, f"raise `memory` in {self.source}")


def read_cluster_file(name: str) -> ClusterFile:
    """The checked file at a path, or the example of that name. Raises WorkflowError."""
    path = locate(name)
    table, findings = read_table(path), Findings(str(path))
    kind = findings.type_of("", table, BATCH_SYSTEMS) or "slurm"  # go on, to find the other faults
    keys = _keys(BATCH_SYSTEMS[kind])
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
    return ClusterFile(str(path), kind, jobs, options, scheduler, shared)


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


def _keys(system: BatchSystem) -> dict[str, Key]:
    def walltime(value: Any) -> str:
        system.walltime_seconds(typed := _word(value))
        return typed

    classes = system.job_class().__mro__[:2]
    names = {name for cls in classes for name in inspect.signature(cls).parameters}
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
    keys["cores"] = Key(_COUNT, "the number of cores in a job")
    keys["memory"] = Key(memory_size, 'the memory of a job, such as "16 GB"')
    return {**keys, **system.keys(), **_OF_THE_CLUSTER}
