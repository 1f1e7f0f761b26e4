"""On PYTHONPATH, this takes from every Python process what Windows lacks."""

import ctypes
import os
import signal
import subprocess  # noqa: F401
import sys

import locket  # noqa: F401
import psutil  # noqa: F401

# The libraries above have their own ways on Windows, and need fcntl or resource here.
sys.modules.update(fcntl=None, resource=None)
_open, _getuid = os.open, os.getuid
del os.getuid, os.sync, os.sched_getaffinity, signal.SIGHUP, signal.pthread_sigmask


def only_for_dask(name):
    """Dask tells Windows by `sys.platform`, and elsewhere expects `getuid`."""
    if name == "getuid" and sys._getframe(1).f_globals["__name__"] == "distributed.diskutils":
        return _getuid
    raise AttributeError(f"module 'os' has no attribute {name!r}")


def called_by_sweep():
    return sys._getframe(2).f_globals["__name__"].startswith("sweep.")


def open_no_folder(path, *arguments, **options):
    if called_by_sweep() and os.path.isdir(path):
        raise PermissionError(13, "Permission denied", path)
    return _open(path, *arguments, **options)


class NamedLibrary(ctypes.CDLL):
    def __init__(self, name, *arguments, **options):
        if called_by_sweep() and name is None:
            raise TypeError("argument of type 'NoneType' is not iterable")
        super().__init__(name, *arguments, **options)


os.open, os.__getattr__, ctypes.CDLL = open_no_folder, only_for_dask, NamedLibrary
