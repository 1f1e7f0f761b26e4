"""SLURM."""

from collections.abc import Collection

from sweep.base.system import user_id
from sweep.cluster.batch.system import BatchSystem, JobId


class Slurm(BatchSystem):
    JOB_CLASS = "slurm.SLURMJob"
    SUBMIT_FLAGS = ("--parsable",)
    # A site's wrapper may drop that flag, and print the long form.
    JOB_ID = r"(?:Submitted batch job )?(?P<number>\d+)(?:(?:;| on cluster )(?P<cluster>\S+))?"
    SHORT_WALLTIMES = (60,), (60, 1)
    IGNORED_VARIABLES = "SQUEUE_", "SCANCEL_", "SBATCH_WAIT"

    def cancel_arguments(self, job_id: JobId) -> list[str]:
        return [*_on(job_id.cluster), job_id.number]

    def queued(self, job_ids: Collection[JobId]) -> set[JobId]:
        squeue = "squeue", "--all", "--noheader", "--format=%i", f"--user={user_id()}"
        return set(job_ids) & {
            JobId(line.strip(), cluster)
            for cluster in {job_id.cluster for job_id in job_ids}
            for line in self.call(*squeue, *_on(cluster)).splitlines()
        }


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
