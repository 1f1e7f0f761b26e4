"""PBS and Torque."""

from sweep.cluster.batch.system import BatchSystem


class Pbs(BatchSystem):
    JOB_CLASS = "pbs.PBSJob"
    JOB_ID = r"(?P<number>\d+(?:\.[\w.@-]+)?)"
