"""Steps that are functions of the user's. They act on the estimator of the built-in steps."""

from collections.abc import Sequence
from dataclasses import replace

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import Promise
from sweep.core.repetition import Repetition
from sweep.methods.own.construction import rotated
from sweep.methods.own.estimator import OwnRepetition
from sweep.methods.own.importance import transported
from sweep.methods.own.integrand import with_shift
from sweep.methods.own.points import OwnPoints
from sweep.points import POINT_SETS

POINT_SETS.add(OwnPoints)

_NEUTRAL = {"points": "sobol", "construction": "cholesky", "importance": "none"}


def built_in_part(chain: Chain) -> Chain:
    """The chain without the user's functions."""
    record = {k: v for k, v in chain.record().items() if k not in ("estimator", "params", "code")}
    record |= {kind: name for kind, name in _NEUTRAL.items() if kind in chain.own}
    attachments = {kind: code for kind, code in chain.attachments.items() if kind not in chain.own}
    return Chain(**record, attachments=attachments)


def applied(estimator: Estimator, chain: Chain) -> Estimator:
    """The chain's estimator, from that of its `built_in_part`."""
    promise = estimator.promise
    for kind, apply in (("construction", rotated), ("importance", transported)):
        if kind in chain.own and estimator.dimension:
            estimator = apply(with_shift(estimator), chain.attachments[kind])
    if "estimator" in chain.own:
        estimator = with_shift(estimator)
    may_tame = {"importance", "estimator"} & set(chain.own)
    if may_tame or ("points" in chain.own and promise.finite_variance):
        promise = Promise(False, "nothing is known of a user's step")
    return replace(estimator, chain=chain, promise=promise)


def repetition_of(estimators: Sequence[Estimator], key: int) -> Repetition | OwnRepetition:
    """What averages these estimators, which are alike in `sharing`."""
    if "estimator" in estimators[0].chain.own:
        return OwnRepetition(estimators[0], key)
    return Repetition(estimators, key)
