"""A mixture's draws have the density by which they are weighed."""

import numpy as np
import pytest

from sweep.methods.adaptive.mixture import DEFAULT_SPLIT, Mixture
from sweep.methods.adaptive.peaks import Component


@pytest.mark.parametrize("scales", [(0.5, 0.6, 0.7), (0.3, 1.0, 1.0), (0.4, 0.9, 1.5)])
def test_weighted_draws_have_the_normals_moments(scales):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    components = [Component(np.ones(3), np.array(scales), axes), Component(-np.ones(3), np.ones(3))]
    mixture = Mixture.of(components, np.outer([0.7, 0.3], DEFAULT_SPLIT))
    z, log_weights = mixture.draw(rng.standard_normal((4, 2**17)))
    moments = np.vstack([np.ones(z.shape[1]), z, z**2 - 1, z[0] * z[1]]) * np.exp(log_weights)
    errors = moments.mean(axis=1) - np.eye(8)[0]
    assert (np.abs(errors) < 5 * moments.std(axis=1) / np.sqrt(z.shape[1])).all()


def test_shares_are_rounded_to_a_whole_and_none_to_nothing():
    components = [Component(np.zeros(1), np.ones(1))] * 3
    shares = Mixture.of(components, np.outer([1, 1e-3, 1e-30], DEFAULT_SPLIT)).shares
    assert shares.sum() == 1 and shares.min() > 0 and (shares * 256 % 1 == 0).all()


def test_shares_that_have_overflowed_give_way_to_the_default():
    mixture = Mixture.of([Component(np.zeros(2), np.ones(2))], np.full((1, 5), np.nan))
    np.testing.assert_allclose(mixture.shares[0], DEFAULT_SPLIT, atol=0.02)
