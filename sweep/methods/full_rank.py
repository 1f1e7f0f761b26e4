"""Fitting a chain's proposal and construction in all of an integrand's coordinates."""

import numpy as np

from sweep.core.chain import Chain
from sweep.core.estimator import Dense, Estimator
from sweep.core.integrand import Integrand
from sweep.core.paths import copy_normals
from sweep.core.problem import Problem
from sweep.methods import constructions  # noqa: F401  (it registers them)
from sweep.methods.preintegration import as_applied
from sweep.methods.proposals import Proposal, Transport
from sweep.methods.transported import Transported


def fitted(integrand: Integrand, chain: Chain) -> Proposal:
    """The chain's proposal for this integrand, rotated by the chain's construction."""
    if integrand.dimension == 0:
        return Proposal.fit(integrand, chain)
    proposal: Proposal = chain.step("importance").fit(integrand, chain)
    return proposal.rotated(chain.step("construction").fit(integrand, proposal, chain))


def in_full(problem: Problem, chain: Chain, integrand: Integrand) -> Estimator:
    """The estimator of the chain, from the integrand that its preintegration left."""
    chain = as_applied(chain, integrand, problem.dimension)
    return folded(problem, chain, integrand, fitted(integrand, chain))


def folded(problem: Problem, chain: Chain, integrand: Integrand, proposal: Proposal) -> Estimator:
    """The estimator of a proposal that is already fitted and rotated."""
    given = problem, chain, integrand, proposal
    if isinstance(proposal, Transport):
        matrix = np.column_stack([integrand.offset, integrand.matrix])
        plain = {"proposal": None, "constant": 0.0}
        inner = Dense.of(*given, matrix=matrix, shortcut=integrand.shortcut, **plain)
        moves = {"transport": proposal.transport, "extra_coordinates": proposal.extra_coordinates}
        return Transported.around(
            inner, proposal=proposal, constant=integrand.constant, remote=proposal.remote, **moves
        )
    drift, basis = proposal.drift, proposal.basis
    matrix = np.column_stack([integrand.arguments(drift[:, None]), integrand.matrix @ basis])
    if proposal.weighted:
        weights = [-drift @ drift / 2, *(-drift @ basis)]
        return Dense.of(*given, matrix=np.ascontiguousarray(np.vstack([matrix, weights])))
    matrix, as_it_is = np.ascontiguousarray(matrix), chain.construction == "cholesky"
    if as_it_is and (form := integrand.on_cube):
        return Dense.of(*given, matrix=matrix, form=form, shortcut=copy_normals, uniform=True)
    return Dense.of(
        *given,
        matrix=matrix,
        shortcut=integrand.shortcut if as_it_is else None,
        shares_state=integrand.shares_state and chain.step("construction").of_paths_alone,
    )
