"""WORKERS STORE [RANK]: run the paper's study, and print the CPU seconds inside its tasks."""

import contextlib
import sys
import threading
from pathlib import Path
from typing import Any

import psutil

from sweep.cluster.local import on_this_machine
from sweep.runner.run import execute
from sweep.workflow.builtin import locate
from sweep.workflow.load import load
from sweep.workflow.text import read_table


def paper(rank: str | None = None) -> dict[str, Any]:
    """With a rank, each rotated method has it, the references' too."""
    study = read_table(locate("paper"))
    if rank:
        keys = {"qmc": {}, "cqmc": {"preintegration": "first"}}
        keys["cqmc_is"] = keys["cqmc"] | {"importance": "odis"}
        study["method"] = {f"{name}_ranked": own | {"rank": rank} for name, own in keys.items()}
        study["methods"] = ["mc", *study["method"]]
        study["reference"] = study["reference"] | {"method": "cqmc_is_ranked"}
    return study


def task_seconds() -> float:
    ours = {t.native_id for t in threading.enumerate() if "Dask-Default-Threads" in t.name}
    return sum(t.user_time + t.system_time for t in psutil.Process().threads() if t.id in ours)


if __name__ == "__main__":
    with on_this_machine(int(sys.argv[1]), dashboard="0") as site:
        execute(load(paper(*sys.argv[3:])), Path(sys.argv[2]), lambda: contextlib.nullcontext(site))
        print(sum(site.client.run(task_seconds).values()))
