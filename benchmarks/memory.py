"""A worker's peak resident memory on the paper's three models, at a small and a large n."""

import resource
import tempfile

import sweep
from benchmarks.timing import heading, quietly, row
from sweep.cluster.local import on_this_machine
from sweep.workflow.load import load


def peak_megabytes(n: int) -> float:
    study = load("paper", ["repetitions=1", f"n={n}", "reference.n=128"]).record()
    with quietly(), tempfile.TemporaryDirectory() as folder, on_this_machine(1, "0") as site:
        sweep.run(study, store=f"{folder}/study.zarr", client=site.client)
        peaks = site.client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return max(peaks.values()) * 1024 / 1e6


if __name__ == "__main__":
    heading(__doc__)
    for power in (16, 22):
        peak = peak_megabytes(2**power)
        row(f"n = 2^{power}", f"{peak:.0f} MB", "under 500", peak < 500)
