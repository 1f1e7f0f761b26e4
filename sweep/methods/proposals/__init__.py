"""Proposals for importance sampling, by the names that workflows use."""

from sweep.base.steps import Registry
from sweep.core.proposal import Gaussian, Proposal, Transport
from sweep.methods.proposals.laplace import Laplace
from sweep.methods.proposals.mixture import AdaptiveMixture, WideMixture
from sweep.methods.proposals.optimal_drift import OptimalDrift
from sweep.methods.proposals.regions import Regions
from sweep.methods.proposals.spanning import Spanning
from sweep.methods.proposals.student_t import StudentT

__all__ = ["PROPOSALS", "SPANNING", "Gaussian", "OptimalDrift", "Proposal", "Transport"]

SPANNING = Spanning.name

PROPOSALS = Registry[Proposal]("importance", "the proposal")
PROPOSALS.add(Proposal)
PROPOSALS.add(OptimalDrift)
PROPOSALS.add(Laplace)
PROPOSALS.add(StudentT)
PROPOSALS.add(Spanning)
PROPOSALS.add(AdaptiveMixture)
PROPOSALS.add(WideMixture)
PROPOSALS.add(Regions)
