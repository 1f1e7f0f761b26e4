"""A proposal with an extra coordinate and two evaluations a point, on plain values and in logs."""

from dataclasses import replace

import numpy as np
import pytest

from sweep.core.chain import Chain
from sweep.core.integrand import Form, of_normals
from sweep.core.repetition import Repetition
from sweep.methods.compose import folded
from sweep.methods.proposals import Proposal, Transport
from tests.cases import ASIAN, assert_agree, problem


class Mirrored(Transport):
    """z and -z, kept half of the time."""

    extra_coordinates = 1

    def transport(self, points):
        log_weights = np.where(points[-1] > 0, 0.0, -np.inf)
        return np.hstack([points[:-1], -points[:-1]]), np.tile(log_weights, 2)


class Tilt(Form):
    def value(self, state):
        return state[0] / 2 - 3000

    def outputs(self, state):
        return np.vstack([self.value(state), state[0]])


@pytest.mark.parametrize("kind", [Proposal, Mirrored])
@pytest.mark.parametrize(
    ("changes", "truth"),
    [
        ({"constant": 7.0}, -2993),
        ({"in_logs": True, "finish": lambda means, shift: shift + np.log(means[0])}, 1 / 8 - 3000),
        ({"in_logs": True, "finish": lambda means, shift: means[1] / means[0]}, 1 / 2),
    ],
    ids=["mean", "log evidence", "posterior mean"],
)
def test_the_estimate(kind, changes, truth):
    integrand = replace(of_normals(Tilt(), 2), **changes)
    proposal = kind(np.zeros(2), np.eye(2), doubt="it is a test")
    estimator = folded(problem(ASIAN), Chain("halton", "none"), integrand, proposal)
    values = np.array([Repetition([estimator], key).means(3000)[0] for key in range(48)])
    assert_agree((values.mean(), values.std(ddof=1) / np.sqrt(48)), (truth, 0))
    assert estimator.doubt == "it is a test"
