"""Steps that are functions of the user's. They act on the estimator of the built-in steps."""

from collections.abc import Sequence
from dataclasses import replace

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import Promise
from sweep.core.repetition import Repetition
from sweep.methods.own.estimator import OwnRepetition
from sweep.methods.own.integrand import with_shift
from sweep.methods.own.steps import rotated, transported

_NEUTRAL = {
    "points": "sobol",
    "construction": "cholesky",
    "importance": "none",
    "preintegration": "none",
}


def built_in_part(chain: Chain) -> Chain:
    """The chain without the user's functions."""
    record = {k: v for k, v in chain.record().items() if k not in ("estimator", "params", "code")}
    record |= {kind: name for kind, name in _NEUTRAL.items() if kind in chain.own}
    attachments = {kind: code for kind, code in chain.attachments.items() if kind not in chain.own}
    return Chain(**record, attachments=attachments)


def before_own_steps(chain: Chain) -> Chain:
    """The `built_in_part`, with the user's direction if there is one, since that comes first."""
    part = built_in_part(chain)
    if "preintegration" not in chain.own:
        return part
    function = {"preintegration": chain.attachments["preintegration"]}
    record = part.record()
    record["preintegration"] = chain.preintegration
    return Chain(**record, code=dict.fromkeys(function), attachments=part.attachments | function)


def applied(estimator: Estimator, chain: Chain) -> Estimator:
    """The chain's estimator, from that of the part `before_own_steps`."""
    promise = estimator.promise
    for kind, apply in (("construction", rotated), ("importance", transported)):
        if kind in chain.own and estimator.dimension:
            estimator = apply(with_shift(estimator), chain.attachments[kind])
    if "estimator" in chain.own:
        estimator = with_shift(estimator)
    may_tame = {"importance", "estimator"} & set(chain.own)
    if may_tame or ("points" in chain.own and promise.finite_variance):
        promise = Promise(False, "nothing is known of a user's step")
    chain = replace(chain, instead=estimator.chain.instead)
    return replace(estimator, chain=chain, promise=promise)


def repetition_of(estimators: Sequence[Estimator], key: int) -> Repetition | OwnRepetition:
    """What averages these estimators, which are alike in `sharing`."""
    if "estimator" in estimators[0].chain.own:
        return OwnRepetition(estimators[0], key)
    return Repetition(estimators, key)
