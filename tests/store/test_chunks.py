import json
import random

import numpy as np
import pytest

import sweep
from sweep.store.chunks import Damaged
from sweep.store.reader import Store
from tests.studies import SMALL, assert_same_results


def damage(path, rng):
    data = bytearray(path.read_bytes())
    place = rng.randrange(len(data))
    flipped = data[:place] + bytes([data[place] ^ 1 << rng.randrange(8)]) + data[place + 1 :]
    path.write_bytes(rng.choice([flipped, flipped, data[:place], bytes(len(data)), b""]))


def test_a_damaged_chunk_is_never_read_as_other_numbers(small_copy):
    array, rng, index = Store(small_copy).arrays["estimate"], random.Random(0), (0, 1, 0, 0, 0, 0)
    path = small_copy / "estimate/0.1.0.0.0.0"
    sound, values, detected = path.read_bytes(), array.read(index), 0
    for _ in range(1000):
        path.write_bytes(sound)
        damage(path, rng)
        try:
            np.testing.assert_array_equal(array.read(index), values)
        except Damaged:
            detected += 1
    assert detected > 950  # a few of a header's bits mean nothing


def test_xarray_refuses_a_damaged_chunk_and_status_counts_it(small_copy, cli):
    path = small_copy / "estimate/0.1.0.0.0.0"
    path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    with pytest.raises(RuntimeError):
        sweep.open_results(small_copy).estimate.load()
    status = json.loads(cli("status", small_copy, "--format=json").out)
    assert (status["done"], status["damaged_chunks"]) == (840, 1)


@pytest.mark.parametrize("seed", range(12))
def test_a_rerun_mends_damage_to_any_file(small_copy, small_store, run_sweep, seed):
    rng = random.Random(seed)
    files = sorted(p for p in small_copy.rglob("*") if p.is_file() and p.parent != small_copy)
    chunk = rng.choice(sorted(small_copy.glob("estimate/[0-9]*")))
    root = small_copy / rng.choice([".zmetadata", ".zgroup"])
    for path in {*rng.sample(files, 20), chunk, root, small_copy / "_sweep/ledger"}:
        damage(path, rng)
    assert_same_results(run_sweep(SMALL, small_copy), small_store)


@pytest.mark.parametrize("seed", range(8))
def test_damaged_attributes_are_restored_from_their_copy(small_copy, small_store, run_sweep, seed):
    damage(small_copy / ".zattrs", random.Random(seed))
    assert_same_results(run_sweep(SMALL, small_copy), small_store)
