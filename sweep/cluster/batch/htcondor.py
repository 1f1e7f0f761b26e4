"""HTCondor."""

from typing import Any

from sweep.base.values import Invalid, Key
from sweep.cluster.batch.system import BatchSystem, JobId, memory_size


class HTCondor(BatchSystem):
    JOB_CLASS = "htcondor.HTCondorJob"
    JOB_ID = r".*submitted to cluster (?P<number>\d+).*"

    def keys(self) -> dict[str, Key]:
        return {
            "disk": Key(memory_size, 'the disk of a job, such as "1 GB"'),
            "job_extra_directives": Key(_directives, "", None),
        }

    def direct_logs(self, job: Any, folder: str) -> None:
        job.job_header_dict["LogDirectory"] = folder  # the rest of the line is the path

    def cancel_arguments(self, job_id: JobId) -> list[str]:
        return [f"{job_id.number}.0"]


def _directives(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Invalid('must be a table, such as { Requirements = "OpSys == LINUX" }')
    return value
