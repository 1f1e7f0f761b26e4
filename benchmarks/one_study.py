"""WORKERS STORE: run the paper's study, and print the CPU seconds spent inside its tasks."""

import contextlib
import sys
import threading
from pathlib import Path

import psutil

from sweep.cluster.local import on_this_machine
from sweep.runner.run import execute
from sweep.workflow.load import load


def task_seconds() -> float:
    ours = {t.native_id for t in threading.enumerate() if "Dask-Default-Threads" in t.name}
    return sum(t.user_time + t.system_time for t in psutil.Process().threads() if t.id in ours)


if __name__ == "__main__":
    with on_this_machine(int(sys.argv[1]), dashboard="0") as site:
        execute(load("paper"), Path(sys.argv[2]), lambda: contextlib.nullcontext(site))
        print(sum(site.client.run(task_seconds).values()))
