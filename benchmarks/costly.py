"""Costly functions: how busy the workers are, what a run adds to a bare loop, and the forecasts.

Each function notes when its calls begin and end. After a short run to start them, workers count
from the moment when the last of them has begun its first point, until the last point ends. CPU time
is that of the driver and of all its processes, and start-up is left out by subtracting a shorter
run.
"""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from distributed import Client
from scipy.stats import qmc

import sweep
from benchmarks.timing import at_most, heading, python, quietly, row
from sweep.cluster.local import on_this_machine

WORKERS, REPETITIONS, N = 32, 4, 512


def sleeping(u: Any, log: str) -> float:
    """It sleeps for 0.05 to 1 s."""
    started = time.time()
    time.sleep(0.05 + 0.95 * u[0])
    with open(log, "a") as file:
        file.write(f"{os.getpid()} {started} {time.time()}\n")
    return float(u[1])


def burning(u: Any, seconds: float = 0.002) -> float:
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass
    return float(u[1])


def napping(u: Any) -> float:
    time.sleep(0.02 + 0.2 * u[0])
    return float(u[1])


def calling(u: Any) -> float:
    subprocess.run(["sleep", "0.05"], check=True)
    return float(u[1])


def study(function: Any, n: int, **params: Any) -> dict[str, Any]:
    model = {"type": "python", "domain": "cube", "d": 2, "costly": True, "vectorized": False}
    model |= {"function": function, "params": params}
    return {"n": n, "repetitions": REPETITIONS, "methods": ["rqmc"], "model": {"m": model}}


def by_sweep(client: Client, function: Any, n: int, **params: Any) -> None:
    with tempfile.TemporaryDirectory() as folder, quietly():
        sweep.run(study(function, n, **params), Path(folder, "a.zarr"), client)


def by_map(client: Client, function: Any, n: int, **params: Any) -> None:
    """A task for each point, and nothing kept."""
    points = [u for seed in range(REPETITIONS) for u in qmc.Sobol(2, seed=seed).random(n)]
    client.gather(client.map(partial(function, **params), points, pure=False))


def by_qmcpy(workers: int, function: Any, n: int, **params: Any) -> None:
    import qmcpy

    net = qmcpy.DigitalNetB2(2, seed=0, replications=REPETITIONS)
    one = partial(_of_one_point, function, params)
    qmcpy.CustomFun(qmcpy.Uniform(net), one, parallel=workers).f(net(n))


def _of_one_point(function: Any, params: dict[str, Any], u: Any) -> Any:
    return np.asarray(function(u, **params))


def busy_share(run: Callable[..., None]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        run(sleeping, 32, log=f"{folder}/warming")  # on two cores, 32 workers take long to start
        run(sleeping, N, log=f"{folder}/log")
        pids, starts, ends = np.loadtxt(f"{folder}/log").T
    begun = max(starts[pids == pid].min() for pid in np.unique(pids))
    return float((ends.clip(begun) - starts.clip(begun)).sum() / WORKERS / (ends.max() - begun))


def cpu_of_everything() -> float:
    total = 0.0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with contextlib.suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def cpu_of_more_points(run: Callable[..., None]) -> float:
    """The CPU time that going from n = 256 to n = 4096 adds."""
    run(burning, 16)
    seconds = []
    for n in (256, 4096):
        before = cpu_of_everything()
        run(burning, n)
        time.sleep(0.5)  # a pool's processes count once they have been reaped
        seconds.append(cpu_of_everything() - before)
    return seconds[1] - seconds[0]


def bare_loop(function: Any, n: int) -> None:
    for u in np.random.default_rng(0).random((REPETITIONS * n, 2)):
        function(u)


@contextlib.contextmanager
def cluster(workers: int) -> Iterator[Client]:
    with quietly(), on_this_machine(workers, "0") as site:
        site.client.wait_for_workers(workers)
        yield site.client


def forecast_over_time(client: Client, name: str, n: int, **params: Any) -> float:
    """`sweep plan`'s seconds, over those that the variable `seconds` then adds up to."""
    workflow = study(f"{__file__}:{name}", n, **params)
    with tempfile.TemporaryDirectory() as folder, quietly():
        model = workflow["model"]["m"] | {"params": None}
        lines = [f"{key} = {json.dumps(workflow[key])}" for key in ("n", "repetitions", "methods")]
        lines += [
            "[model.m]",
            *(f"{k} = {json.dumps(v)}" for k, v in model.items() if v is not None),
        ]
        lines += [f"params.{key} = {value}" for key, value in params.items()]
        (file := Path(folder, "a.toml")).write_text("\n".join(lines))
        planned = json.loads(python("-m", "sweep", "plan", file, "--format=json").output)
        spent = REPETITIONS * sweep.run(file, Path(folder, "a.zarr"), client).seconds.item()
    return float(planned["seconds"] / spent)


def busy() -> None:
    with cluster(WORKERS) as many:
        share = busy_share(partial(by_sweep, many))
        row(
            f"{WORKERS} workers on {REPETITIONS} repetitions: busy",
            f"{share:.1%}",
            "90%",
            share >= 0.9,
        )
        row("  client.map over the points", f"{busy_share(partial(by_map, many)):.1%}")
    row("  QMCPy's parallel=", f"{busy_share(partial(by_qmcpy, WORKERS)):.1%}")


def overhead() -> None:
    bare = cpu_of_more_points(bare_loop)
    with cluster(2) as two:
        ours = cpu_of_more_points(partial(by_sweep, two))
        at_most("2 ms a point: CPU time over a bare loop's", ours / bare, 1.1)
        row("  client.map", f"{cpu_of_more_points(partial(by_map, two)) / bare:.2f} times")
        row("  QMCPy's parallel=", f"{cpu_of_more_points(partial(by_qmcpy, 2)) / bare:.2f} times")


def forecasts() -> None:
    with cluster(2) as two:
        for name, size, keys in [
            ("burning", 128, {"seconds": 0.02}),
            ("napping", 64, {}),
            ("calling", 64, {}),
        ]:
            ratio = forecast_over_time(two, name, size, **keys)
            row(
                f"forecast over time, {name}",
                f"{ratio:.2f}",
                "within a third",
                abs(ratio - 1) <= 1 / 3,
            )


if __name__ == "__main__":
    heading(__doc__)
    busy()
    overhead()
    forecasts()
