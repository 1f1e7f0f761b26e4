"""What the outputs of one trade share when they are asked for together.

They have the same moved options, so delta and gamma take the same nodes, and the middle of every
stencil is the price. If the trade is mild, they also take the rotation that was fitted to the
price. Each node is then evaluated once at a point, for all the outputs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.integrand import Integrand
from sweep.core.problem import Company, Problem
from sweep.finance.greeks.combination import Combination, sharing_nodes
from sweep.finance.greeks.greek import Greek
from sweep.methods.compose import in_low_rank
from sweep.methods.reflected import Reflected


class Outputs(Company):
    """The company of options that differ only in `output` and `asset`.

    `centre` is the option on the price, with nothing moved. Options are told apart by identity.
    """

    def __init__(self, problems: Sequence[Problem], centre: Any) -> None:
        self.problems, self.centre = problems, centre
        self._kept: dict[tuple[Any, ...], Any] = {}
        self._chains: dict[int, Chain] = {}  # that which was asked for, by an estimator's form

    def once(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        """What `make` returned when this key was first given."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def estimator(self, option: Any, chain: Chain) -> Estimator | None:
        """The option's estimator on the price's rotation, for a chain that has no proposal.

        None if the option's nodes cannot take the price's normals.
        """
        key = "estimator", id(option), chain
        found: Estimator | None = self.once(key, lambda: self._lent(option, chain))
        return found

    def _lent(self, option: Any, chain: Chain) -> Estimator | None:
        own: Integrand = (option.greek or Greek.price(self.centre)).integrand(chain)
        if not isinstance(own.form, Combination) or not own.dimension:
            return None
        if own.form.middle.integrand is not self.centre.on_paths(chain):
            return None
        if option is self.centre:
            found = in_low_rank(option, chain, own)
        else:
            price = self.estimator(self.centre, chain)
            if not isinstance(price, Reflected) or not chain.widening:
                return None
            found = replace(price, form=own.form, constant=own.constant, doubt=option.doubt())
            found = found.widened(chain.widening)
        self._chains[id(found.form)] = chain
        return found

    def beside(self, estimator: Estimator, problem: Problem) -> Estimator | None:
        chain = self._chains.get(id(estimator.form))
        return self.estimator(problem, chain) if chain else None

    def family(self, estimators: Sequence[Estimator]) -> list[Estimator]:
        forms = sharing_nodes([estimator.form for estimator in estimators])
        return [
            replace(e, form=f, shares_state=True) for e, f in zip(estimators, forms, strict=True)
        ]

    def close(self) -> None:
        self._kept.clear()
        self._chains.clear()
        self.problems, self.centre = [], None  # each refers to this, which would keep them alive
