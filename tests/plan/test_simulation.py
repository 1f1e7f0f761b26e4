"""What an estimate depends on, and what it does not."""

from dataclasses import replace

import numpy as np
import pytest

from sweep.plan.bundles import bundled
from sweep.plan.preparation import prepare
from sweep.plan.simulation import simulate
from sweep.store.gaps import gaps
from sweep.workflow.load import load
from sweep.workflow.study import Cell
from tests.cases import ASIAN, METHODS
from tests.studies import SMALL


def computed(study, batch_size=10**6):
    workflow, parts = load(study), {}
    for bundle in bundled(workflow, gaps(None, workflow)):
        prepared = prepare(bundle)
        for batch in bundle.batches:
            for start in range(0, len(batch.repetitions), batch_size):
                part = replace(batch, repetitions=batch.repetitions[start : start + batch_size])
                for cell, values in simulate(prepared, part).estimates.items():
                    parts.setdefault(cell, []).append(values)
    return {cell: np.hstack(values) for cell, values in parts.items()}


@pytest.mark.parametrize("batch_size", [1, 5])
def test_the_batch_size_changes_no_bit(batch_size):
    np.testing.assert_equal(computed(SMALL, batch_size), computed(SMALL))


@pytest.mark.parametrize("share_points", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_labels_and_a_larger_grid_change_no_bit(method, share_points):
    alone = {"n": 256, "repetitions": 3, "methods": [method], "share_points": share_points}
    alone["model"] = {"other name": ASIAN | {"K": 110}}
    grid = SMALL | {"methods": METHODS, "share_points": share_points}
    expected = computed(grid)[Cell("asian", 110, 4, method)][3:4, :3]
    assert computed(alone)[Cell("other name", 110, 4, method)].tolist() == expected.tolist()


@pytest.mark.parametrize("share_points", [True, False])
def test_share_points_decides_whether_cells_are_paired(share_points):
    study = {"n": [64, 128], "repetitions": 900, "methods": ["mc"], "share_points": share_points}
    cells = computed(study | {"model": {"m": ASIAN | {"K": [99, 100]}}})
    low, high = (cells[Cell("m", K, 4, "mc")] for K in (99, 100))
    across_strikes, across_n = np.corrcoef(low[0], high[0])[0, 1], np.corrcoef(low)[0, 1]
    expected = [1, 0.5**0.5] if share_points else [0, 0]
    assert [across_strikes, across_n] == pytest.approx(expected, abs=5 / 30)
    assert abs(np.corrcoef(low[0, 1:], low[0, :-1])[0, 1]) < 5 / 30


def test_seeds_and_references_have_streams_of_their_own():
    study = {"n": 64, "repetitions": 8, "methods": ["mc"], "model": {"m": ASIAN}}
    study["reference"] = {"method": "mc", "n": 64}
    values = [v for seed in (0, 1) for v in computed(study | {"seed": seed}).values()]
    assert np.unique(values).size == 32
