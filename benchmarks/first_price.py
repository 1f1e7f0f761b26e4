"""The first price of an Asian option on a machine, as a whole process with an empty cache."""

import os
import tempfile
from pathlib import Path

from benchmarks.timing import at_least, heading, python, row
from tests.releases import unpack

ASIAN = """
[model.asian]
type = "black_scholes"
S0 = 100
K = 100
r = 0.05
sigma = 0.2
T = 1
d = 12
"""


def seconds(workflow: Path, env: dict[str, str]) -> float:
    """Of CPU time, with a cache in the workflow's folder."""
    env = env | {"NUMBA_CACHE_DIR": str(workflow.parent / "cache")}
    return python("-m", "sweep", "price", workflow, "--tolerance=1e-4", env=env).cpu


if __name__ == "__main__":
    heading(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        workflow = Path(folder, "asian.toml")
        workflow.write_text(ASIAN)
        cold, warm = (seconds(workflow, dict(os.environ)) for _ in range(2))
        row("with an empty cache, and then again", f"{cold:.1f} s, {warm:.1f} s")
        if release := unpack("6e43d13", Path(folder, "release")):
            then, again = (seconds(workflow, release) for _ in range(2))
            row("the same with 6e43d13", f"{then:.1f} s, {again:.1f} s")
            at_least("less time with an empty cache", then / cold, 3)
