"""All that a store can say of each cell, worked out from its estimates."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.analysis import notes
from sweep.analysis.evidence import cells_of, measurements, reference_entry, usable_estimates
from sweep.analysis.fit import ROUNDING, Curve, Norms, fit, verdict
from sweep.analysis.norms import UNMEASURED
from sweep.analysis.references import (
    Check,
    Estimand,
    ReferenceValue,
    check_reference,
    inherited_bias,
    visible_bias,
)
from sweep.base.arrays import Array, Integers
from sweep.core.chain import Chain
from sweep.store.fields import is_field
from sweep.store.ledger import Entry, is_solved
from sweep.store.reader import Store
from sweep.store.spread import is_spread
from sweep.workflow.study import Cell, Model

_OF_CURVE = ("rmse", "slope", "slope_low", "slope_high", "median_error", "median_slope")
_OF_CELL = ("seconds", "setup_seconds", "theory_slope", "covered", "verdict", "chain")
_UNKNOWN = "nothing is known of a user's function"


@dataclass(frozen=True)
class Summary:
    cell: Cell
    n: Integers  # the store's whole axis, which the curve and `seconds` follow
    curve: Curve
    seconds: Array
    setup_seconds: float
    theory_slope: float
    covered: float  # NaN until the cell has been prepared
    reason: str  # why it is covered, or not
    verdict: str
    chain: str
    warning: str | None
    failure: str | None
    survivors: int  # estimates that go unused, because others failed
    reference: ReferenceValue
    check: Check  # of the reference, by all the problem's cells
    method: Chain  # as the workflow gave it, or the default chain for `best`

    @property
    def reference_suspect(self) -> float:
        """1 or 0, or NaN while there is no reference."""
        return math.nan if math.isnan(self.reference.value) else float(self.check.suspect)

    @property
    def disputed(self) -> bool:
        """Whether the reference is suspect, or at odds with this cell."""
        return self.check.disputes(str(self.cell.method))

    def variables(self) -> dict[str, Any]:
        """The cell's values, by the names of the store's variables."""
        curve = self.curve
        outside = np.where(curve.repetitions > 0, 0.0, np.nan)
        return {
            **{name: getattr(curve, name) for name in _OF_CURVE},
            **{name: getattr(self, name) for name in _OF_CELL},
            "epsilon": curve.slope - self.theory_slope,
            "fitted": curve.fitted + outside,
            "biased": curve.biased + outside + (math.nan if self.reference.spread else 0.0),
            "heavy_tails": float(curve.heavy_tails) if curve.repetitions.any() else math.nan,
        }

    def notes(self) -> list[str]:
        """What a reader should know before trusting the slope."""
        disputes = notes.on_reference(str(self.cell.method), self.curve, self.reference, self.check)
        own = [self.warning] if self.warning else []
        own += [*notes.on_survivors(self.survivors), *notes.on_spread(self.curve, self.reference)]
        own += notes.on_rule(self.curve, self.reference, not self.method.is_randomized)
        return [*disputes, *own, *notes.on_curve(self.n, self.curve, self.method.takes_median)]


def reference_of(store: Store, cell: Cell) -> tuple[float, float]:
    """The value and its standard error, or NaN for what is not known."""
    return _value_and_error(reference_entry(store, cell.problem))


def _value_and_error(entry: Entry) -> tuple[float, float]:
    value, se = entry.get("value"), entry.get("se")
    return math.nan if value is None else value, math.nan if se is None else se


def estimand_of(model: Model) -> Estimand:
    """What the model's estimates are: means, or with a likelihood, their logs or ratios."""
    if not model.parameters.get("log_likelihood"):
        return "mean"
    return "ratio" if model.parameters.get("function") else "log"


def summaries(store: Store) -> Iterator[Summary]:
    """Every cell's summary, in the order of the axes."""
    for problem, _ in itertools.groupby(store.layout.wanted, lambda cell: cell.problem):
        yield from summarise(store, problem).values()


def summarise(store: Store, problem: Cell) -> dict[str, Summary]:
    """A problem's summaries, by method. They come together, as each checks their reference."""
    layout, cells = store.layout, cells_of(store, problem)
    measured = measurements(store, problem) if is_field(store, problem) else None
    model, entry = layout.models[problem.model], reference_entry(store, problem, measured)
    norms = {method: measured.of(cell) for method, cell in cells.items()} if measured else {}
    reference = ReferenceValue(
        *_value_and_error(entry),
        closed_form=is_solved(entry),
        estimand=estimand_of(model),
        spread=is_spread(entry),
        is_norm=measured is not None,
    )
    usable = {method: usable_estimates(store, cell) for method, cell in cells.items()}
    curves = _curves(store, {method: own[0] for method, own in usable.items()}, reference, norms)
    doubt = _own_doubt(entry) or _bias_in_reference(store, cells, curves, reference, entry)
    reference = replace(reference, doubt=doubt)
    unproven = [method for method in cells if _is_unproven(layout.methods[method], model)]
    check = check_reference(reference, layout.n, curves, unproven)
    found = {
        method: _summary(store, cell, curves[method], usable[method][1], reference, check)
        for method, cell in cells.items()
    }
    unmeasured = [method for method, own in norms.items() if not own.is_whole]
    return found | {method: replace(found[method], warning=UNMEASURED) for method in unmeasured}


def _curves(
    store: Store, estimates: dict[str, Array], ref: ReferenceValue, norms: dict[str, Norms]
) -> dict[str, Curve]:
    n, fit_from, scale = store.layout.n, store.manifest.fit_from, 0.0
    if ref.value == 0 or abs(ref.value) < 5 * ref.se:
        # A reference of 0 says nothing of the size of the integrand, and so of its rounding.
        firsts = np.concatenate([own[:, :1].ravel() for own in estimates.values()])
        scale = float(np.fmax.reduce(np.abs(firsts), initial=0.0))
    curves = {}
    for method, own in estimates.items():
        chain = store.layout.methods[method] or Chain()
        is_rule = not chain.is_randomized or (not ref.spread and _ignores_rng(chain, own))
        values = np.fmax.reduce(own, axis=1, keepdims=True, initial=np.nan) if is_rule else own
        curves[method] = fit(
            n, values, ref.value, ref.se, fit_from, scale, ref.spread, is_rule, norms.get(method)
        )
    return curves


def _ignores_rng(chain: Chain, estimates: Array) -> bool:
    """Whether the user's points or estimator gave one estimate at each n, and not one at all n."""
    if not {"points", "estimator"} & set(chain.own):
        return False
    repeated = estimates[np.isfinite(estimates).sum(axis=1) > 1]
    if not len(repeated):
        return False
    lowest, highest = np.nanmin(repeated, axis=1), np.nanmax(repeated, axis=1)
    return bool((lowest == highest).all() and np.ptp(lowest) > ROUNDING * np.abs(lowest).max())


def _own_doubt(entry: Entry) -> str | None:
    """What the reference's estimator warned of, or the cause of a bias beyond its stated error."""
    bias = entry.get("bias")
    is_biased = bias and bias["bound"] > (entry.get("se") or 0.0)
    return entry.get("warning") or (entry["bias"]["cause"] if is_biased else None)


def _bias_in_reference(
    store: Store,
    cells: dict[str, Cell],
    curves: dict[str, Curve],
    reference: ReferenceValue,
    entry: Entry,
) -> str | None:
    """Why the reference is suspect, if the means of the cells show that it holds a bias."""
    chains: dict[str, Chain] = {}  # of the methods that may be biased
    for method, cell in cells.items():
        preparation = store.ledger.get("preparation", cell)
        chain = Chain(**preparation["chain"]) if preparation else None
        if chain and _may_be_biased(chain, store.layout.models[cell.model]):
            chains[method] = chain
    if reference.spread:
        return visible_bias(store.layout.n, curves, chains)
    if not chains or "chain" not in entry:
        return None
    made = Chain(**entry["chain"])
    makers = [method for method, chain in chains.items() if chain == made]
    if not makers and "estimator" in made.own:  # the same function, with other steps or keywords
        codes = {m: chain.settings.get("code", {}).get("estimator") for m, chain in chains.items()}
        makers = [m for m, code in codes.items() if code == made.settings["code"]["estimator"]]
    doubts = (inherited_bias(reference, entry["n"], store.layout.n, curves, m) for m in makers)
    return next(filter(None, doubts), None)


def _may_be_biased(chain: Chain, model: Model) -> bool:
    """Whether its estimates are anything but means over points that are each uniform."""
    is_mean = estimand_of(model) == "mean" and not model.parameters.get("statistic")
    return not is_mean or chain.takes_median or bool({"estimator", "points"} & set(chain.own))


def _is_unproven(chain: Chain | None, model: Model) -> bool:
    """Whether a step of the user's is a likelier fault than a region that all others missed."""
    own = chain.own if chain else ()
    return "estimator" in own or (bool(own) and model.type != "python")


def _theory_slope(store: Store, method: str, finite_variance: bool) -> float:
    """The method's `rate`, or else that of its points, which an estimator of one's own ignores."""
    if method in store.layout.rates:
        return store.layout.rates[method]
    chain = store.layout.methods[method] or Chain()
    monte_carlo = chain.points in ("random", "latin_hypercube") or "estimator" in chain.own
    return math.nan if not finite_variance else -0.5 if monte_carlo else -1.0


def _chain_in(preparation: Entry) -> str:
    target = preparation.get("fitted_to")
    return str(Chain(**preparation["chain"])) + (f", fitted to {target}" if target else "")


def _summary(
    store: Store, cell: Cell, curve: Curve, survivors: int, reference: ReferenceValue, check: Check
) -> Summary:
    n, preparation = store.layout.n, store.ledger.get("preparation", cell) or {}
    if preparation.get("covered") and store.layout.models[cell.model].type == "python":
        # A store may have recorded that random points had a finite variance here.
        preparation = preparation | {"covered": False, "reason": _UNKNOWN}
    failure = store.ledger.get("failure", cell)
    theory = _theory_slope(store, str(cell.method), preparation.get("finite_variance", True))
    timing = store.ledger.get("timing", cell) or {}
    spent, count = np.array([timing.get(str(size), (math.nan, 1)) for size in n.tolist()]).T
    in_doubt = check.disputes(str(cell.method)) or (reference.spread and curve.exact)
    return Summary(
        cell=cell,
        n=n,
        curve=curve,
        seconds=spent / count,
        setup_seconds=preparation.get("seconds", math.nan),
        theory_slope=theory,
        covered=float(preparation.get("covered", math.nan)),
        reason=preparation.get("reason", ""),
        verdict="inconclusive" if in_doubt else verdict(curve, theory, store.manifest.allowance),
        chain=_chain_in(preparation) if preparation else "",
        warning=preparation.get("warning"),
        failure=failure["error"] if failure else None,
        survivors=survivors,
        reference=reference,
        check=check,
        method=store.layout.methods[str(cell.method)] or Chain(),
    )
