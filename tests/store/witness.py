"""How format-2.zip was made: `python -m tests.store.witness`.

Once a release has written this format, the archive is evidence, and is never made again.
"""

import shutil
import tempfile
from pathlib import Path

import xarray as xr

from sweep.cli.main import main
from tests.cases import ASIAN, BASKET, HESTON, ROOT
from tests.studies import TINY, python_model, run_here, tiny, unzipped, write

_CURVE = {"until": [0.5, 1], "values": [0.3, 0.2]}
_BARRIER = ASIAN | {"d": 2, "lower": 80, "average": "last", "sigma": _CURVE}
# `asian` at a strike of 90 has version 1 of `best`, from format 1; the others have version 2.
BEST = TINY | {
    "methods": ["best"],
    "reference": {"n": 256, "repetitions": 4},
    "model": {
        "asian": ASIAN | {"K": [90, 100], "d": 2},
        "barrier": _BARRIER,
        "basket": BASKET,
        "heston": HESTON | {"K": 55},
    },
}


def make(folder):
    store = folder / "format-2.zarr"
    own = {"methods": "own", "method": {"own": {"points": "halton", "rate": -0.9}}}
    run_here(tiny(model={"heston": HESTON}, **own), store, share=0.5)
    run_here(tiny(), store)
    assert main(["prune", str(store), str(write(folder / "tiny.toml", tiny()))]) == 0
    assert main(["merge", str(unzipped("format-1", folder)), "--store", str(store)]) == 0
    run_here(BEST, store)
    run_here(tiny(model={"python": python_model(folder, "return z[:, 0] * z[:, 1]")}), store)
    ds = xr.open_zarr(store).load()
    ds[["slope"]].assign(mine=2 * ds.K).to_zarr(store, mode="a")  # `slope` loses its seal
    return store


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        name = make(Path(temporary)).name
        shutil.make_archive(str(ROOT / "tests/store/format-2"), "zip", temporary, name)
