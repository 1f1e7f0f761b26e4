"""The CPU time that `sweep plan` forecasts, over that of the tasks which then run."""

import time

from benchmarks.daily import ASIAN, BASKET, HESTON
from benchmarks.timing import heading, row
from sweep.plan.bundles import bundled
from sweep.plan.forecast import cpu_seconds
from sweep.plan.preparation import prepare
from sweep.plan.simulation import simulate
from sweep.store.gaps import gaps
from sweep.workflow.load import load

AUTO = {"auto": {"preintegration": "first", "importance": "odis", "rank": "auto"}}
STUDIES = {
    "Asians, d = 80 to 2,520": ({"a": ASIAN | {"d": [80, 252, 2520]}}, ["auto", "best"]),
    "Heston and ten assets, d = 252": ({"h": HESTON, "b": BASKET}, ["auto", "best"]),
    "A barrier and its delta": (
        {"b": ASIAN | {"d": 52, "lower": 88, "vary": {"output": ["price", "delta"]}}},
        ["rqmc", "best"],
    ),
    "The full rotation, d = 500": ({"a": ASIAN | {"d": 500, "K": [90, 110]}}, ["qmc", "cqmc_is"]),
}

if __name__ == "__main__":
    heading(__doc__)
    for name, (models, methods) in STUDIES.items():
        study = {"n": "2^7..2^14", "repetitions": 8, "reference": {"n": 2**14, "repetitions": 4}}
        workflow = load(study | {"methods": methods, "method": AUTO, "model": models})
        bundles = bundled(workflow, gaps(None, workflow))
        forecast, started = cpu_seconds(bundles), time.process_time()
        for bundle in bundles:
            prepared = prepare(bundle)
            for batch in bundle.batches:
                simulate(prepared, batch)
        ratio = forecast / (spent := time.process_time() - started)
        row(f"{name}: {spent:.1f} s", f"{ratio:.2f}", "within a third", abs(ratio - 1) <= 1 / 3)
