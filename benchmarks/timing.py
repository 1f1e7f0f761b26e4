"""Clocks, and the lines that benchmarks print."""

import contextlib
import io
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sweep.core.chain import BUILT_IN
from sweep.core.estimator import Estimator
from sweep.methods.best import estimator_for
from sweep.workflow.load import load
from sweep.workflow.model_tables import problem_of


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float  # of the process and all its descendants
    output: str


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def python(*arguments: Any, env: dict[str, str] | None = None) -> Usage:
    """Run a whole Python process."""
    wall, cpu = time.perf_counter(), children_cpu()
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return Usage(time.perf_counter() - wall, children_cpu() - cpu, done.stdout)


def side_by_side(*functions: Callable[[], Any], rounds: int = 7) -> list[float]:
    """Median CPU seconds. They take turns, so that a busy machine slows all alike."""
    seconds: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds):
        for function, own in zip(functions, seconds, strict=True):
            started = time.process_time()
            function()
            own.append(time.process_time() - started)
    return [statistics.median(own) for own in seconds]


def paper_estimator(label: str, d: int, method: str, rank: str | None = None) -> Estimator:
    """For the middle strike of one of the paper's models."""
    model = load("paper").models[label]
    chain = BUILT_IN[method]
    return estimator_for(problem_of(model, model.K[1], d), chain and replace(chain, rank=rank))


def quietly() -> contextlib.redirect_stderr[io.StringIO]:
    return contextlib.redirect_stderr(io.StringIO())


def heading(text: str | None) -> None:
    print(f"\n{(text or '').strip()}\n", flush=True)


def row(measure: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"  {measure:54} {figure:>24}   {verdict}".rstrip(), flush=True)


def at_least(measure: str, ratio: float, target: float) -> None:
    row(measure, f"{ratio:,.{2 if ratio < 10 else 0}f} times", f"{target:g}", ratio >= target)


def at_most(measure: str, ratio: float, target: float) -> None:
    row(measure, f"{ratio:.2f} times", f"at most {target:g}", ratio <= target)
