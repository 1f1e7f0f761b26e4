"""IBM's LSF."""

import math

from sweep.cluster.batch.system import BatchSystem


class Lsf(BatchSystem):
    JOB_CLASS = "lsf.LSFJob"
    JOB_ID = r".*Job <(?P<number>\d+)> is submitted.*"
    SHORT_WALLTIMES = (60,), (3600, 60)
    IGNORED_VARIABLES = ("BSUB_QUIET",)  # with which `bsub` prints no job id

    def walltime_text(self, seconds: int) -> str:
        """Hours and minutes, rounded up: `bsub -W` takes no seconds."""
        return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))
