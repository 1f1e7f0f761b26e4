"""The batch systems that a cluster file's `type` can name. A new one is a file, and a line here."""

from sweep.cluster.batch.htcondor import HTCondor
from sweep.cluster.batch.lsf import Lsf
from sweep.cluster.batch.pbs import Pbs
from sweep.cluster.batch.sge import GridEngine
from sweep.cluster.batch.slurm import Slurm
from sweep.cluster.batch.system import BatchSystem

BATCH_SYSTEMS: dict[str, BatchSystem] = {
    "slurm": Slurm(),
    "pbs": Pbs(),
    "sge": GridEngine(),
    "lsf": Lsf(),
    "htcondor": HTCondor(),
}
