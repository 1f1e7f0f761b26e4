"""A study whose integrand leaks until Dask pauses its worker."""

from tests.studies import IN_A_WORKER, SMALL

_SOURCE = f"""
import os, sys, time
import psutil

def f(z):
    mark = os.environ.get("HOARD_ONCE")
    if mark and {IN_A_WORKER} and not os.path.exists(mark):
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
