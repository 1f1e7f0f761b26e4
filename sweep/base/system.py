"""All that differs between Linux, macOS and Windows, with a portable way for each.

Each function asks what the system has when it is called, so tests can take names away.
"""

import contextlib
import ctypes
import errno
import importlib
import math
import os
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

# Apple's Accelerate heeds only the last of these, and not threadpoolctl.
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
_AT_FDCWD, _SWAP = -100, 2  # Linux's RENAME_EXCHANGE and macOS's RENAME_SWAP are both 2
_BUSY_SECONDS = 5.0
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def replace(source: str | Path, target: str | Path) -> None:
    """`os.replace`, which on Windows waits for readers to close the file or folder."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if not hasattr(error, "winerror") or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def exchange(first: Path, second: Path) -> bool:
    """Whether two folders could be swapped in one step. If not, nothing has changed."""
    one, other = os.fsencode(first), os.fsencode(second)
    if linux := _c_function("renameat2"):
        return bool(linux(_AT_FDCWD, one, _AT_FDCWD, other, _SWAP) == 0)
    macos = _c_function("renamex_np")
    return bool(macos and macos(one, other, _SWAP) == 0)


def sync_file(path: str | Path) -> None:
    """Make a file's contents outlast a power cut."""
    with open(path, "rb+") as file:  # Windows flushes only what is open for writing
        _fsync(file.fileno())


def sync_folder(folder: str | Path) -> None:
    """Make a folder's renames outlast a power cut. Windows cannot open one, and journals them."""
    with contextlib.suppress(PermissionError), _opened(folder) as descriptor:
        _fsync(descriptor)


def sync_tree(folder: Path) -> None:
    """Make everything under a folder outlast a power cut."""
    if syncfs := _c_function("syncfs"):
        with _opened(folder) as descriptor:
            if syncfs(descriptor) == 0:
                return
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(PermissionError):  # a read-only file
                sync_file(Path(parent, name))
        sync_folder(parent)


@contextlib.contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Wait for this machine's other holders of `path`. Raises OSError where there are no locks."""
    with path.open("a") as file:
        if fcntl := _module("fcntl"):
            fcntl.flock(file, fcntl.LOCK_EX)
        elif msvcrt := _module("msvcrt"):
            while True:
                try:
                    msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
                    break
                except OSError as error:
                    if error.errno != errno.EDEADLK:  # which it gives after ten seconds
                        raise
        yield


def user_id() -> int:
    """The `st_uid` of this user's files, which on Windows is always 0."""
    return os.getuid() if hasattr(os, "getuid") else 0


def stop_signals() -> list[int]:
    """The signals that ask a process to stop; a hang-up is not one under `nohup`."""
    others = (getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name))
    heard = [number for number in others if signal.getsignal(number) != signal.SIG_IGN]
    return [signal.SIGINT, signal.SIGTERM, *heard]


@contextlib.contextmanager
def ctrl_c_blocked() -> Iterator[None]:
    """Threads started inside, and the processes that they start, never hear Ctrl-C.

    Windows has no such mask: its workers stop at once, and their tasks count as lost.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting this helper process later would unblock the signal.
    importlib.import_module("multiprocessing.resource_tracker").ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def guard_group(leader: int) -> "subprocess.Popen[bytes] | None":
    """Start a shell in a process group, which kills that group when its standard input closes.

    Only this process holds that pipe, so the group does not outlive it, even after `kill -9`.
    Windows has no such groups, and gets no guard.
    """
    if not hasattr(os, "killpg"):
        return None
    script = "trap '' HUP INT TERM; read line; kill -9 0"
    streams: dict[str, Any] = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    try:
        return subprocess.Popen(
            ["/bin/sh", "-c", script], stdin=subprocess.PIPE, process_group=leader, **streams
        )
    except OSError:  # the group has gone already, or a container has no shell
        return None


def raise_open_file_limit(wanted: int) -> float:
    """The number of files that this process may open, after raising it towards `wanted`."""
    if not (resource := _module("resource")):
        return math.inf  # Windows does not count sockets
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (math.inf if limit == resource.RLIM_INFINITY else limit for limit in limits)
    target = int(min(wanted, hard))
    while target > soft:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (target, limits[1]))
            return target
        except (OSError, ValueError):  # macOS has a ceiling below its hard limit
            target = target * 7 // 8
    return soft


def usable_cores() -> int:
    """The fewest of the cores in the affinity mask, the cgroups' quotas and SLURM's task."""
    masked = hasattr(os, "sched_getaffinity")
    counts = [len(os.sched_getaffinity(0)) if masked else os.cpu_count() or 1]
    counts += _numbers(os.environ.get("SLURM_CPUS_PER_TASK", ""))
    for group in _cgroups("cpu"):
        share = _numbers(_read(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
        counts += [math.ceil(share[0] / share[1])] if len(share) == 2 else []
    return min(counts)


def available_memory() -> int:
    """The bytes that this process may still take, within its cgroups, SLURM and `ulimit -v`."""
    room, own = [int(psutil.virtual_memory().available)], psutil.Process().memory_info()
    if resource := _module("resource"):
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        room += [] if address_space == resource.RLIM_INFINITY else [address_space - own.vms]
    for group in _cgroups("memory"):
        stat = dict(line.split() for line in _read(group, "memory.stat").splitlines() if line)
        held = int(stat.get("anon") or stat.get("total_rss") or 0)  # cached files give way
        limits = _numbers(_read(group, "memory.max", "memory.high", "memory.limit_in_bytes"))
        room += [limit - held for limit in limits]
    cores = max(_numbers(os.environ.get("SLURM_CPUS_ON_NODE", "")), default=usable_cores())
    for name, count in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cores)):
        for megabytes in _numbers(os.environ.get(name, "")):
            room.append(megabytes * count * 2**20 - own.rss)
    return max(min(room), 0)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups, of either version, and of their parents."""
    for line in _read(_OWN_CGROUPS.parent, _OWN_CGROUPS.name).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (_CGROUPS / controllers / path for path in (group, *group.parents))


def _read(folder: Path, *names: str) -> str:
    text = ""
    for name in names:
        with contextlib.suppress(OSError):
            text += (folder / name).read_text()
    return text


def _numbers(text: str) -> list[int]:
    """The positive integers in it: "max", -1 and 0 all mean that there is no limit."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]


@contextlib.contextmanager
def _opened(folder: str | Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _fsync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network disks cannot
            raise


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def _c_function(name: str) -> Any:
    try:
        return getattr(ctypes.CDLL(None), name, None)
    except (OSError, TypeError):  # Windows loads libraries only by name
        return None
