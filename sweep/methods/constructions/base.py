"""What a construction is."""

from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Step
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.methods.proposals import Proposal


class Construction(Step):
    """An orthogonal matrix that puts what matters most in the first coordinates."""

    of_paths_alone: ClassVar[bool] = False  # whether the matrix is the same whatever the form

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        """The orthogonal matrix. Its keys are in `chain.settings_of("construction")`."""
        raise NotImplementedError


def eigenvectors(matrix: Array) -> Array:
    """Largest first, each with its largest entry positive."""
    vectors = np.linalg.eigh(matrix)[1][:, ::-1]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))])
