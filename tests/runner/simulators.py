"""Costly functions that write down each point that they are called at, and some that fail."""

import os
import signal
import subprocess
import time

import numpy as np


def logged(z, log, seconds=0.0, trouble=None):
    """exp(w·z), whose mean is `mean`. Where z₀ > 2 it gets into the `trouble` that is named."""
    rows = np.atleast_2d(z)
    with open(log, "a") as file:
        file.write("".join(row.tobytes().hex() + "\n" for row in rows))
    time.sleep(seconds * len(rows))
    values = np.exp(rows @ (0.4 / np.arange(1, rows.shape[1] + 1)))
    if trouble and (rows[:, 0] > 2).any() and not os.path.exists(f"{log}.mended"):
        if trouble == "exception":
            raise ArithmeticError("the solver diverged")
        if trouble == "none":
            return None
        if trouble == "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        if trouble == "hang":
            subprocess.run(["sh", "-c", f"echo $$ >> {log}.pids; exec sleep 600"])
        values[rows[:, 0] > 2] = np.nan
    return values if z.ndim == 2 else values[0]


def mean(d, **keywords):
    return np.exp(((0.4 / np.arange(1, d + 1)) ** 2).sum() / 2)


def in_a_subprocess(z, seconds):
    subprocess.run(["sleep", str(seconds)], check=True)
    return z[0]


def burning(z, seconds):
    end = time.thread_time() + seconds * len(z)
    while time.thread_time() < end:
        pass
    return z[:, 0]


EDGE = 2.1


def unreliable(z, K):
    """It gives NaN beyond the EDGE during an outage, and notes the points that it has valued."""
    if os.environ.get("SIMULATOR_OUTAGE") and z[0, 0] > EDGE:
        return np.full(1, np.nan)
    if log := os.environ.get("SIMULATOR_LOG"):
        with open(log, "a") as file:
            file.write(f"{K} {z.tolist()}\n")
    return K * np.sin(z).sum(axis=1)


def zero(K, d):
    return 0
