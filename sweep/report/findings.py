"""The sentences that open the report."""

import math
from collections.abc import Iterator

from markupsafe import Markup

from sweep.analysis.labels import Label, Labels
from sweep.analysis.results import FAILED, PENDING, Results, outcome, slope_range
from sweep.analysis.sampling import grouped
from sweep.analysis.summary import Summary
from sweep.base.terminal import counted
from sweep.base.values import compact
from sweep.figures.words import exponent, fixed, listing, percentage
from sweep.figures.words import size as size_name
from sweep.report.formulas import typeset
from sweep.workflow.study import Cell

_MOST_METHODS = 6
_MOST_PLACES = 4
_DISPUTED = "disputed"


def method_name(results: Results, method: str) -> Markup:
    return Markup('<b class="label">{}</b>').format(typeset(results.labels.method(method)))


def series(parts: list[Markup], most: int = 6) -> Markup:
    return Markup(listing(parts, most))


def share(count: int, total: int) -> str:
    if count < total:
        return f"{count:,} of {total:,} problems"
    return {1: "the one problem", 2: "both problems"}.get(total, f"all {total:,} problems")


def progress(results: Results) -> str | None:
    """What is missing from the study, if anything."""
    counts, failures = results.counts, results.store.ledger.entries["failure"]
    references = map(results.reference, results.problems)
    unpriced = sum(math.isnan(own.value) and not own.spread for own in references)
    if counts.done == counts.total and not failures and not unpriced:
        return None
    done = percentage(counts.done, counts.total)
    facts = [f"{counts.done:,} of {counted(counts.total, 'estimate')} are stored ({done})"]
    if failures:
        facts.append(f"{counted(len(failures), 'cell')} failed")
    if unpriced:
        facts.append(f"the reference is missing for {share(unpriced, len(results.problems))}")
    which = (
        "each of the workflows below" if results.store.manifest.workflows[1:] else "the workflow"
    )
    return (
        f"This study is incomplete: {listing(facts)}. What follows rests on what is there; "
        f"running {which} again computes the rest."
    )


def suspect_references(results: Results) -> Markup | None:
    """A sentence on the references that are suspect, if any are."""
    if not (suspect := [s for s in results.summaries if s.reference_suspect == 1]):
        return None
    count = len({summary.cell.problem for summary in suspect})
    return Markup(
        "The reference is suspect on {} ({}). Errors measured from it may mean nothing, "
        "so no verdict or comparison rests on it."
    ).format(
        share(count, len(results.problems)), _places(results.labels, suspect, results.summaries)
    )


def spread_references(results: Results) -> Markup | None:
    """A sentence on the problems whose reference is `spread`, if any."""
    if not (own := [summary for summary in results.summaries if summary.reference.spread]):
        return None
    count, total = len({summary.cell.problem for summary in own}), len(results.problems)
    places = Markup(" ({})").format(_places(results.labels, own, results.summaries))
    return Markup(
        "On {}{} no reference was simulated. What is called the RMSE there is the standard "
        "deviation over repetitions, so a bias cannot be seen: the slopes, verdicts and "
        "comparisons hold for the error only if the methods are unbiased."
    ).format(share(count, total), places if count < total else "")


def rates(results: Results) -> list[Markup]:
    """A sentence for each method, or for the first few and one for all."""
    if all(outcome(summary) in (FAILED, PENDING) for summary in results.summaries):
        return [Markup("No error has been measured yet, so there is no finding.")]
    sentences = [
        _rate(results, name, own) for name, own in list(results.methods.items())[:_MOST_METHODS]
    ]
    if len(results.methods) > _MOST_METHODS:
        sentences.append(_all_methods(results))
    return sentences


def _rate(results: Results, method: str, summaries: list[Summary]) -> Markup:
    groups, total = grouped(summaries, _standing), len(summaries)
    rate = next(filter(math.isfinite, (s.theory_slope for s in summaries)), math.nan)
    theory = Markup("<i>n</i><sup>{}</sup>").format(exponent(rate))
    phrases = {
        "meets": Markup("meets the rate {} on ").format(theory),
        "slower": "is slower on " if "meets" in groups else f"is slower than {theory} on ",
        "inconclusive": "is inconclusive on ",
        _DISPUTED: "has a disputed reference on ",
        "exact": "is exact to rounding on ",
        FAILED: "failed on ",
        PENDING: "has no errors yet on ",
    }
    clauses: list[Markup] = []
    for name in (name for name in phrases if name in groups):
        count = len(groups[name])
        clause = Markup(phrases[name]) + (f"{count:,}" if clauses else share(count, total))
        if name in ("slower", _DISPUTED, FAILED) and count < total:
            clause += Markup(" ({})").format(_places(results.labels, groups[name], summaries))
        clauses.append(clause)
    subject, after = method_name(results, method), _slopes(summaries) + _tails(summaries)
    return Markup("{} {}.{}").format(subject, series(clauses), after)


def _standing(summary: Summary) -> str:
    return (
        _DISPUTED if summary.disputed and outcome(summary) == "inconclusive" else outcome(summary)
    )


def _tails(summaries: list[Summary]) -> str:
    if not (heavy := sum(s.curve.heavy_tails and not s.disputed for s in summaries)):
        return ""
    where = share(heavy, len(summaries))
    return f" On {where} its errors have heavy tails, so the slope’s interval cannot be trusted."


def _slopes(summaries: list[Summary]) -> str:
    least, _, greatest = slope_range(summaries)
    if math.isnan(least):
        return ""
    if fixed(least) == fixed(greatest):
        return f" Its slope is {fixed(least)}."
    return f" Its slopes run from {fixed(least)} to {fixed(greatest)}."


def _places(labels: Labels, some: list[Summary], every: list[Summary]) -> Markup:
    """Where `some` lie, as briefly as is true: a whole model, all strikes of a d, or strikes."""
    whole = grouped((summary.cell for summary in every), lambda cell: cell.model)
    models = grouped((summary.cell for summary in some), lambda cell: cell.model)
    places = [place for name, own in models.items() for place in _within(labels, own, whole[name])]
    more = [f"and {len(places) - _MOST_PLACES:,} more"] if len(places) > _MOST_PLACES else []
    return typeset(Label("; ".join(places[:_MOST_PLACES] + more)))


def _within(labels: Labels, cells: list[Cell], model: list[Cell]) -> Iterator[str]:
    label = labels.model(cells[0].model)
    if len(cells) == len(model):
        yield label
        return
    every, own = grouped(model, lambda cell: cell.d), grouped(cells, lambda cell: cell.d)
    if full := [str(d) for d in own if len(own[d]) == len(every[d])]:
        yield f"{label} at d = {listing(full)}"
    for d in (d for d in own if len(own[d]) < len(every[d])):
        strikes = [compact(K) for K in dict.fromkeys(cell.K for cell in own[d])]
        yield f"{label} at d = {d}, K = {listing(strikes, 4)}"


def _all_methods(results: Results) -> Markup:
    seen = [set(map(outcome, own)) for own in results.methods.values()]
    everywhere = sum(outcomes <= {"meets", "exact"} for outcomes in seen)
    return Markup(
        "Of all {} methods, the number that meet their rate or are exact on every problem is {}, "
        "and the number that are slower somewhere is {}; the table below has each."
    ).format(len(seen), everywhere, sum("slower" in outcomes for outcomes in seen))


def caveats(results: Results) -> list[str]:
    """How far the verdicts go."""
    unjudged = FAILED, PENDING, _DISPUTED, "exact"
    judged = [s for s in results.summaries if _standing(s) not in unjudged]
    if not judged:
        return []
    if max(int((s.curve.repetitions > 0).sum()) for s in judged) < 2:
        return ["A slope needs at least two values of n, and no cell has them."]
    rules = any(summary.curve.deterministic for summary in judged)
    if max(int(s.curve.repetitions.max()) for s in judged) < 2 and not rules:
        return ["One repetition gives no interval, so no verdict; ask for more repetitions."]
    n, slower = results.store.layout.n, [s for s in judged if s.verdict == "slower"]
    sentences = [
        f"The verdict “slower” describes this range of n, {size_name(n[0])} to {size_name(n[-1])}, "
        "and refutes no asymptotic theorem, whose bound may hide powers of log n."
    ]
    if rules:
        sentences.append(
            "A deterministic rule’s error is its distance from the reference, and its slope’s "
            "interval comes from the scatter about the line, which takes three values of n or more."
        )
    sampled = [summary for summary in judged if not summary.curve.deterministic]
    if 2 * sum(s.verdict == "inconclusive" for s in sampled) > len(sampled):
        sentences.append("More repetitions, or a wider range of n, would narrow the intervals.")
    if slower:
        promised = sum(summary.covered == 1 for summary in slower)
        cells = counted(len(slower), "slower cell")
        sentences.append(
            f"Theory promises the rate for {promised} of the {cells}."
            if promised
            else f"No theorem covers the {cells if slower[1:] else 'slower cell'}."
        )
    return sentences
