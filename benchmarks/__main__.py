"""Run benchmarks, each in a process of its own."""

import argparse
import os
import platform
import subprocess
import sys

import llvmlite.binding as llvm

from sweep.store.manifest import package_versions

NAMES = (
    *(
        "peers",
        "first_price",
        "book",
        "daily",
        "floor",
        "best",
        "accuracy",
        "contracts",
        "recursion",
        "heston",
        "own_steps",
        "rules",
    ),
    *(
        "coverage",
        "integrate",
        "peaks",
        "edges",
        "levels",
        "slopes",
        "forecast",
        "memory",
        "chunks",
        "scale",
        "throughput",
        "outputs",
        "costly",
        "study",
    ),
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {min(unknown)}; there are {', '.join(NAMES)}")
    versions = ", ".join(f"{name} {version}" for name, version in package_versions().items())
    print(
        f"{os.cpu_count()} cores ({llvm.get_host_cpu_name()}), Python {platform.python_version()}"
    )
    print(versions, flush=True)
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for name in names:
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=one_thread, check=True)


main()
