"""How many times lower the RMSE of `best` is than that of `cqmc_is`, on the paper's problems.

Each figure is a geometric mean over n = 2^7..2^16, from the workflow `beyond`.
"""

import tempfile

import numpy as np
import xarray as xr

import sweep
from benchmarks.timing import at_least, heading, python, row


def compare(results: xr.Dataset, models: list[str], each: float, overall: float) -> None:
    own, name = results.sel(model=models), " and ".join(models)
    ratios = own.rmse.sel(method_name="cqmc_is") / own.rmse.sel(method_name="best")
    logs, slopes = np.log(ratios.values).mean(axis=-1), own.slope.sel(method_name="best")
    at_least(f"{name}, least", np.exp(np.nanmin(logs)), each)
    at_least(f"{name}, geometric mean", np.exp(np.nanmean(logs)), overall)
    row(f"{name}, greatest", f"{np.exp(np.nanmax(logs)):.0f} times")
    row(f"{name}, slopes of best", f"{slopes.max():.2f} to {slopes.min():.2f}")
    row(f"{name}, their mean", f"{slopes.mean():.3f}", "-0.85", bool(slopes.mean() <= -0.85))


if __name__ == "__main__":
    heading(__doc__)
    with tempfile.TemporaryDirectory() as store:
        python("-m", "sweep", "run", "beyond", "--set=methods=cqmc_is,best", "--store", store)
        results = sweep.open_results(store).load()
    compare(results, ["asian", "basket"], each=60, overall=20_000)
    compare(results, ["heston"], each=1.8, overall=7)
