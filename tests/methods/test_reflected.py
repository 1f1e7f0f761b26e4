from dataclasses import replace

import numpy as np
import pytest

from sweep.core.chain import Chain
from sweep.methods.compose import compose
from tests.cases import OPTIONS, problem


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("importance", ["none", "odis", "student_t"])
@pytest.mark.parametrize("widening", [None, 1.3])
def test_one_product_equals_the_bridge_and_the_reflections(name, importance, widening):
    chain = Chain(preintegration="active", importance=importance, rank=3, widening=widening)
    folded = compose(problem(OPTIONS[name]), chain)
    assert folded.matrix is not None
    y = np.random.default_rng(0).standard_normal((folded.dimension, 50))
    np.testing.assert_allclose(folded(y), replace(folded, matrix=None)(y), rtol=1e-9, atol=1e-12)
    block = np.vstack([np.ones(50), y])
    folded.state(block, np.empty((folded.scratch_rows, 50)))
    assert (block[1:] == y).all()
