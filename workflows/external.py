"""An external program as an integrand: it reads an input file, and writes an output file.

The program here is a short script, run by another Python. It follows a ball that is thrown through
air, and writes how far it flies. To use your own program, change COMMAND and the two formats.
"""

import math
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

COMMAND = [sys.executable, "-I", "-S", "program.py", "input.txt", "output.txt"]
PROGRAM = """
import math, sys
speed, angle, drag = map(float, open(sys.argv[1]).read().split())
def height(t):
    return (speed * math.sin(angle) + 9.81 / drag) * -math.expm1(-drag * t) / drag - 9.81 * t / drag
early, late = 1e-9, 2 * speed / 9.81
for _ in range(60):
    middle = (early + late) / 2
    early, late = (middle, late) if height(middle) > 0 else (early, middle)
print(speed * math.cos(angle) * -math.expm1(-drag * late) / drag, file=open(sys.argv[2], "w"))
"""


def distance(u: Sequence[float]) -> float:
    """The length of the throw, for one point u of the unit cube."""
    speed, angle, drag = 20 + 10 * u[0], math.radians(30 + 20 * u[1]), 0.05 + 0.1 * u[2]
    # Many workers run at once, so each call has a folder of its own.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "program.py").write_text(PROGRAM)
        Path(folder, "input.txt").write_text(f"{speed:.17g} {angle:.17g} {drag:.17g}\n")
        done = subprocess.run(COMMAND, cwd=folder, capture_output=True, text=True)
        if done.returncode:  # the run reports this message, with the point
            raise RuntimeError(
                f"the program ended with code {done.returncode}: {done.stderr[-500:]}"
            )
        return float(Path(folder, "output.txt").read_text())
