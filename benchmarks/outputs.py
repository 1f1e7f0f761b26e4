"""How often the intervals of fields and of statistics cover, and what a large field costs.

python -m benchmarks.outputs [CASES]
"""

import json
import subprocess
import sys
import tempfile

import numpy as np

from tests.outputs import STATISTICS, outcome

# In a process of its own, whose children are the workers.
_STUDY = """
import json, sys, threading, time
import numpy as np, psutil, sweep

size, peaks, seconds = int(sys.argv[1]), {}, {}
x = np.linspace(0, 1, size)

def watch():
    while True:
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            try:
                peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
                seconds[process.pid] = sum(process.cpu_times()[:2])
            except psutil.Error:
                pass
        time.sleep(0.05)

if __name__ == "__main__":
    threading.Thread(target=watch, daemon=True).start()
    model = {"type": "python", "d": 2, "outputs": {"u": size}, "exact": lambda d: {"u": x}}
    model["function"] = lambda z: z[:, :1] ** 2 * x + z[:, 1:]
    study = {"n": "2^7..2^10", "repetitions": 16, "methods": ["rqmc"], "model": {"m": model}}
    sweep.run(study, sys.argv[2], workers=1)
    time.sleep(0.1)
    print(json.dumps([max(peaks.values()), sum(seconds.values())]))
"""


def coverage(cases: int) -> None:
    print("kind      costly  converged  covered  median evaluations")
    for costly in (False, True):
        for kind in ("field", *STATISTICS):
            found = np.array([outcome(kind, 2000 + seed, costly) for seed in range(cases)])
            done = found[found[:, 0] == 1]
            counts = f"{len(done):4}/{cases:<4}  {done[:, 1].sum():3}/{len(done):<3}"
            print(f"{kind:9} {costly!s:7} {counts}  {np.median(found[:, 2]):,.0f}", flush=True)


def large_fields() -> None:
    print("components  largest process  CPU time of all processes")
    for size in (10, 10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _STUDY, str(size), f"{folder}/a.zarr"]
            done = subprocess.run(command, capture_output=True, text=True, check=True)
        peak, seconds = json.loads(done.stdout)
        print(f"{size:10,}  {peak / 1e6:12.0f} MB  {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    coverage(int(sys.argv[1]) if sys.argv[1:] else 200)
    large_fields()
