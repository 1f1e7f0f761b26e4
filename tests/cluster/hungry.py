"""A study whose integrand leaks until Dask pauses its worker."""

from tests.studies import SMALL

_SOURCE = """
import os, sys, threading, time
import psutil

def f(z):
    mark = os.environ.get("HOARD_ONCE")
    in_a_worker = threading.current_thread().name.startswith("Dask")  # it is timed elsewhere
    if mark and in_a_worker and not os.path.exists(mark):
        os.mkdir(mark)
        sys.hoard = b"x" * int(0.87e9 - psutil.Process().memory_info().rss)
        time.sleep(1)
    return z[:, 0]
"""


def hungry_study(folder):
    """Its first worker with HOARD_ONCE set to a free path fills 87% of 1 GB. Dask pauses at 80%."""
    (folder / "hungry.py").write_text(_SOURCE)
    model = {"type": "python", "function": f"{folder}/hungry.py:f", "d": [2, 3, 4], "exact": 0}
    return SMALL | {"methods": ["mc"], "model": {"m": model}}
