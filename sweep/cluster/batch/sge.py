"""Grid Engine. dask-jobqueue asks it for neither slots, nor memory, nor bash."""

import functools
import getpass
import math
import re
from collections.abc import Collection
from typing import Any

from dask.utils import parse_bytes

from sweep.base.terminal import say
from sweep.cluster.batch.system import BatchSystem, CommandFailed, JobId, Setting

_USUAL_ENVIRONMENT = "smp"


class GridEngine(BatchSystem):
    JOB_CLASS = "sge.SGEJob"
    SUBMIT_FLAGS = ("-terse",)
    JOB_ID = r"(?:Your job )?(?P<number>\d+)(?: .* has been submitted)?"

    def options(self, setting: Setting) -> dict[str, Any]:
        """The user's directives, after ours for whatever those leave unsaid."""
        given, cores = list(setting("job_extra_directives") or []), setting("cores")
        said = " ".join([*given, setting("resource_spec") or ""])
        skipped = setting("job_directives_skip") or []
        ours = [] if "-S" in said.split() else ["-S /bin/bash"]
        if cores > 1 and "-pe" not in [*said.split(), *" ".join(skipped).split()]:
            name = _parallel_environment(self, setting("queue"))
            ours += [f"-pe {name} {cores}"] if name else []
        if not re.search(r"(mem\w*|_rss|_data|\bvf|\bmf|virtual_free)=", said):
            # Memory is counted for each slot. A limit on h_vmem would count address space too.
            slots = re.search(r"-pe\s+\S+\s+([1-9]\d*)", " ".join([*ours, *given]))
            each = parse_bytes(setting("memory")) / (int(slots[1]) if slots else 1)
            ours.append(f"-l mem_free={math.ceil(each / 2**20)}M")
        kept = [line for line in ours if not any(skip in line for skip in skipped)]
        return {"job_extra_directives": [*kept, *given]}

    def queued(self, job_ids: Collection[JobId]) -> set[JobId]:
        """A job in the error state stays listed but never starts, so it counts as gone."""
        rows = map(str.split, self.call("qstat", "-u", getpass.getuser(), "-s", "prs").splitlines())
        states = {JobId(row[0]): row[4] for row in rows if len(row) > 4}
        listed = states.keys() & set(job_ids)
        failed = {job_id for job_id in listed if "E" in states[job_id]}
        for job_id in failed:
            for reason in re.findall(
                r"error reason.*?: +(.*)", self.call("qstat", "-j", str(job_id))
            ):
                say(f"Job {job_id} cannot start: {reason}")
        return listed - failed


@functools.cache
def _parallel_environment(system: GridEngine, queue: str | None) -> str | None:
    """The name of one that the queue offers, and that keeps a job's slots on one node."""
    try:
        names = system.call("qconf", "-spl").split()
    except CommandFailed as error:
        if "no parallel environment" not in str(error):
            return _USUAL_ENVIRONMENT  # as when a script is only shown, away from the cluster
        names = []
    for name in sorted(names, key=lambda name: name != _USUAL_ENVIRONMENT):
        try:
            on_one_node = "$pe_slots" in system.call("qconf", "-sp", name)
            if on_one_node and system.call("qselect", "-pe", name, "-q", queue or "*").strip():
                return name
        except CommandFailed:
            continue
    say(
        "Warning: no parallel environment here keeps a job on one node, so each job gets one slot. "
        'Set cores = 1, or name one: job_extra_directives = ["-pe NAME CORES"].'
    )
    return None
