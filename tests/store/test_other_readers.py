"""Real readers of zarr, other than the one that is installed with the package, read the numbers.

`make install-interop` installs them, and zarr 2.18 in a folder of its own.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import sweep
from sweep.cli.main import main
from tests.studies import run_here, tiny, unzipped

ZARR_2 = Path(sys.prefix, "zarr2")
WITH_ZARR_2 = """
import sys, numcodecs, numpy, zarr
assert zarr.__version__.startswith("2.18") and numcodecs.__version__.startswith("0.12")
group = zarr.open_consolidated(sys.argv[1], mode="r")
numpy.savez(sys.argv[2], **{name: array[...] for name, array in group.arrays()})
"""


@pytest.fixture(scope="module", params=["new", "long chunks", "format-1", "format-2"])
def written(request, tiny_store, tmp_path_factory):
    """A store that this release has written or migrated, and its numeric arrays."""
    folder, path = tmp_path_factory.mktemp("readers"), tiny_store
    if request.param == "long chunks":  # of several blocks, in frames with a longer header
        study = tiny([100], methods="mc", n=list(range(1, 81)), repetitions=1025)
        path = run_here(study, folder / "long.zarr", share=0.002)
    elif request.param != "new":
        path = unzipped(request.param, folder)
        assert main(["reduce", str(path)]) == 0
    variables = sweep.open_results(path).variables
    numeric = {k: v.values for k, v in variables.items() if v.dtype.kind in "fi" and k != "mine"}
    assert np.isfinite(numeric["estimate"]).any() and {"K", "n", "rmse"} <= numeric.keys()
    return path, numeric


def test_tensorstore(written):
    tensorstore = pytest.importorskip("tensorstore")
    path, numeric = written
    for name, values in numeric.items():
        spec = {"driver": "zarr", "kvstore": {"driver": "file", "path": str(path / name)}}
        array = tensorstore.open(spec, read=True).result()
        np.testing.assert_array_equal(array.read().result(), values, err_msg=name)


def test_zarrs(written):
    pytest.importorskip("zarrs")
    path, numeric = written
    # Unless it is strict, it hands what it cannot read back to zarr.
    pipeline = {"codec_pipeline.path": "zarrs.ZarrsCodecPipeline", "codec_pipeline.strict": True}
    with zarr.config.set(pipeline):
        for name, values in numeric.items():
            array = zarr.open_array(path / name, mode="r")
            np.testing.assert_array_equal(array[...], values, err_msg=name)


@pytest.mark.skipif(not ZARR_2.exists(), reason="needs `make install-interop`")
def test_zarr_2_18(written, tmp_path):
    path, numeric = written
    command = [sys.executable, "-c", WITH_ZARR_2, path, tmp_path / "read.npz"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ZARR_2)}, check=True)
    with np.load(tmp_path / "read.npz") as read:
        for name, values in numeric.items():
            np.testing.assert_array_equal(read[name], values, err_msg=name)
