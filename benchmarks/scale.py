"""Sweeps of 1,000 and 10,000 small (model, K, d, method) cells. No two models share a strike.

Times are of whole commands, so they include start-up. All but `run` are the best of three.
"""

import tempfile
from pathlib import Path

from benchmarks.timing import heading, python, row

_CELLS_A_MODEL = 20
_WITH_PEAK = """
import resource, sys
from sweep.cli.main import main
code = main(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
sys.exit(code)
"""


def workflow_text(cells: int) -> str:
    lines = ['n = "2^5..2^9"', "repetitions = 16", 'methods = ["mc", "cqmc"]']
    for i in range(cells // _CELLS_A_MODEL):
        strikes = [K + i / 1000 for K in (80, 90, 100, 110, 120)]
        lines += [f"[model.m{i}]", 'type = "black_scholes"', "S0 = 100", "sigma = 0.3", "r = 0.05"]
        lines += ["T = 1", f"K = {strikes}", "d = [2, 4]"]
    return "\n".join(lines)


def measure(cells: int, folder: Path) -> dict[str, tuple[float, float]]:
    """Each command's seconds and peak megabytes."""
    workflow, store = folder / f"{cells}.toml", folder / f"{cells}.zarr"
    workflow.write_text(workflow_text(cells))
    commands = {
        "run": ["run", workflow, "--store", store, "--workers=2", "--dashboard=0"],
        "reduce": ["reduce", store],
        "query, all slopes": ["query", store, "--format=csv"],
        "query, one model's estimates": ["query", store, "estimates", "--model=m7"],
        "status": ["status", store],
    }
    figures = {}
    for name, words in commands.items():
        usages = [python("-c", _WITH_PEAK, *words) for _ in range(1 if name == "run" else 3)]
        figures[name] = min(u.wall for u in usages), int(usages[0].output.split()[-1]) * 1024 / 1e6
    return figures


if __name__ == "__main__":
    heading(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(cells, Path(folder)) for cells in (1000, 10_000))
    for name, (seconds, _) in large.items():
        growth = seconds / small[name][0]
        measure_name = f"{name}: {small[name][0]:.1f} s, then {seconds:.1f} s"
        row(measure_name, f"{growth:.1f} times", "at most 10", growth <= 10)
    peak = max(megabytes for _, megabytes in large.values())
    row("the driver's peak memory at 10,000", f"{peak:.0f} MB", "under 1000", peak < 1000)
