"""Real processes: the `sweep` command, and Dask clusters as a user would start them."""

import contextlib
import json
import os
import subprocess
import sys
import time

import psutil

from sweep.store.reader import Store, is_vacant


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def done_in(store):
    return 0 if is_vacant(store) else Store(store).counts().done


def living(processes):
    def lives(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if lives(process)]


class Process:
    """Python in a process group of its own, with its messages in a file."""

    def __init__(self, log, *arguments, env=None, cwd=None, netns=None):
        host = ["ip", "netns", "exec", netns] if netns else []
        self.log, self.known = log, []
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [*host, sys.executable, *map(str, arguments)],
                stdout=file,
                stderr=file,
                env=os.environ | (env or {}),
                cwd=cwd,
                start_new_session=True,
            )

    @property
    def text(self):
        return self.log.read_text()

    def descendants(self):
        found = psutil.Process(self.popen.pid).children(recursive=True)
        self.known += found
        return found

    def workers(self):
        return [p for p in living(self.descendants()) if "spawn_main" in " ".join(p.cmdline())]

    def wait(self, seconds=240):
        code = self.popen.wait(seconds)
        assert "Traceback" not in self.text, self.text
        return code

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self.popen.poll() is None:
            self.descendants()
            self.popen.kill()
        self.popen.wait()
        for process in living(self.known):
            process.kill()


def sweep_run(workflow, store, *flags, **options):
    log = store.with_suffix(".log")
    return Process(log, "-m", "sweep", "run", workflow, "--store", store, *flags, **options)


def dask(folder, name, *arguments, **options):
    return Process(folder / f"{name}.log", "-m", "dask", *arguments, **options)


def worker(file, name, *flags, host="127.0.0.1", **options):
    where = "--scheduler-file", file, "--host", host, "--dashboard-address", "127.0.0.1:0"
    return dask(
        file.parent, name, "worker", *where, "--nthreads=1", "--no-nanny", *flags, **options
    )


@contextlib.contextmanager
def scheduler(folder, *flags, host="127.0.0.1", **options):
    """Yields its scheduler file."""
    file = folder / "scheduler.json"
    where = "--host", host, "--port", "0", "--dashboard-address", "127.0.0.1:0"
    flags = "--no-dashboard", "--scheduler-file", file, *flags
    with dask(folder, "scheduler", "scheduler", *where, *flags, **options):
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield file


def address_in(file):
    return json.loads(file.read_text())["address"]
