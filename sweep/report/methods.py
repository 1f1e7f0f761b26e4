"""What each of a study's methods is, in words. Steps are described by their own docstrings."""

import inspect
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sweep.analysis.labels import Label
from sweep.analysis.results import Results
from sweep.base.steps import registry
from sweep.base.values import shown
from sweep.core.chain import Chain
from sweep.workflow.method_keys import chain_keys

# In the order in which they act.
_KINDS = {
    "preintegration": "Preintegration",
    "importance": "Importance sampling",
    "construction": "Construction",
    "points": "Points",
}
_BEST = "A chain of steps that is chosen to suit each problem, before any repetition is computed."
_CONTROLS = "Terms with known means are subtracted, and only the remainder is simulated."
_WIDENED = "The leading coordinates are drawn wider and weighted, so that errors are less skewed."
_SIDE = "The {} is simulated, and parity gives the other side."
_RANK = "Only the leading directions are rotated; in a chain their number stands in brackets."
_UNROTATED = "A costly model is not rotated, and keeps its coordinates as they are."
_CBC = "It is built for each n, component by component, for the unanchored Sobolev space."
# The help on these keys lists what they may be, where a reader needs to know what they did.
_SETTINGS = {
    "randomize": "Nothing is scrambled or shifted: the rule is used as it stands, computed once.",
    "combine": "An estimate is the median of its replicates, and not their mean.",
    "generating_vector": "The z of the lattice frac(i z / n).",
    "generating_matrices": "Another digital net takes the place of Sobol’s.",
    "weights": "The weights of the coordinates, and of any orders, that the lattice is built for.",
}


@dataclass(frozen=True)
class Term:
    """One step or setting of a chain."""

    kind: str
    name: str  # as the chain or the workflow spells it
    meaning: str


@dataclass(frozen=True)
class Description:
    label: Label
    name: str  # in the store, and so in the CSV files
    terms: list[Term]
    text: str = ""
    chosen: tuple[tuple[str, int], ...] = ()  # by `best`: each chain, and on how many problems


def descriptions(results: Results) -> list[Description]:
    found = []
    for name, chain in results.store.layout.methods.items():
        label = results.labels.method(name)
        if chain:
            found.append(Description(label, name, _applied_terms(results, name, chain)))
        else:
            chosen = Counter(summary.chain for summary in results.methods[name] if summary.chain)
            found.append(Description(label, name, [], _BEST, tuple(chosen.most_common())))
    return found


def _applied_terms(results: Results, name: str, chain: Chain) -> list[Term]:
    """A method that names no construction has none on a costly model, and its own on any other."""
    manifest = results.store.manifest
    applied = {
        own.construction: own
        for workflow in [*manifest.withdrawn, *manifest.workflows]
        if name in workflow.methods
        for model in workflow.models.values()
        if (own := workflow.chain_of(name, model))
    }
    if len(applied) < 2:
        return list(_terms(next(iter(applied.values()), chain)))
    return [
        replace(term, meaning=f"{term.meaning} {_UNROTATED}")
        if term.kind == _KINDS["construction"]
        else term
        for term in _terms(chain)
    ]


def key_to_chains(results: Results) -> list[Term]:
    """The terms in the chains that `best` chose, as a method or for a reference."""
    ledger, methods = results.store.ledger, results.store.layout.methods
    entries = itertools.chain(
        (e for c, e in ledger.entries["preparation"].items() if not methods.get(str(c.method))),
        (e for e in ledger.entries["reference"].values() if e["method"] == "best"),
    )
    chains = dict.fromkeys(Chain(**entry["chain"]) for entry in entries if "chain" in entry)
    terms = dict.fromkeys(term for chain in chains for term in _terms(chain, settings=False))
    return sorted(terms, key=lambda term: term.name)


def _terms(chain: Chain, settings: bool = True) -> Iterator[Term]:
    record = chain.record()
    if chain.side:
        yield Term("Parity", f"{chain.side}_side", _SIDE.format(chain.side))
    if chain.controls:
        yield Term("Control variates", "controls", _CONTROLS)
    if chain.widening:
        yield Term("Importance sampling", "widened", _WIDENED)
    for kind, title in _KINDS.items():
        if kind == "points" and "estimator" in chain.own:
            meaning = "The study’s own function, in place of an average over points."
            yield Term("Estimator", record["estimator"], meaning)
        elif record[kind] != "none":
            yield Term(title, record[kind], _meaning(chain, kind))
    if chain.rank:
        yield Term("Construction", f"{chain.construction}(…)", _RANK)
    if settings:
        yield from _settings(chain)


def _meaning(chain: Chain, kind: str) -> str:
    """Nothing that the store names is imported, so a user's step is known by its name alone."""
    step = registry(kind).get(getattr(chain, kind))
    if kind in chain.own or step is None:
        return "The study’s own."
    meaning = (inspect.getdoc(step) or "").partition("\n")[0].replace("`", "")
    is_plain = kind == "points" and not chain.is_randomized
    return f"{meaning} Here the randomisation is left out." if is_plain else meaning


def _settings(chain: Chain) -> Iterator[Term]:
    given, keys = {"df": chain.df, "rank": chain.rank, **chain.settings}, chain_keys()
    for name, value in given.items():
        is_idle = name == "combine" and not chain.takes_median
        if value is not None and name not in ("estimator", "code") and not is_idle:
            meaning = keys[name].meaning if name in keys else ""
            sentence = meaning and f"{meaning[0].upper()}{meaning[1:]}."
            sentence = _SETTINGS.get(name, sentence)
            if (name, value) == ("generating_vector", "cbc"):
                sentence += f" {_CBC}"
            yield Term("Setting", f"{name} = {shown(value)}", sentence)
