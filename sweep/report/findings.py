"""The sentences that open the report."""

import math
import statistics
from collections.abc import Iterator

from markupsafe import Markup

from sweep.analysis.efficiency import Gain, Race, headline
from sweep.analysis.results import FAILED, PENDING, Results, outcome, slope_range
from sweep.analysis.sampling import grouped
from sweep.analysis.summary import Summary
from sweep.base.terminal import counted
from sweep.base.values import compact
from sweep.figures.words import duration, fixed, listing, percentage, power, significant
from sweep.figures.words import size as size_name
from sweep.workflow.study import Cell

_MOST_METHODS = 6
_MOST_PLACES = 4
_RATES = {-0.5: Markup("<i>n</i><sup>−1/2</sup>"), -1.0: Markup("<i>n</i><sup>−1</sup>")}


def _label(text: str) -> Markup:
    return Markup('<b class="label">{}</b>').format(text)


def _series(parts: list[Markup], most: int = 6) -> Markup:
    return Markup(listing(parts, most))


def _share(count: int, total: int) -> str:
    if count < total:
        return f"{count:,} of {total:,} problems"
    return {1: "the one problem", 2: "both problems"}.get(total, f"all {total:,} problems")


def progress(results: Results) -> str | None:
    """What is missing from the study, if anything."""
    counts, failures = results.counts, results.store.ledger.entries["failure"]
    unpriced = sum(math.isnan(results.price(problem)) for problem in results.problems)
    if counts.done == counts.total and not failures and not unpriced:
        return None
    share = percentage(counts.done, counts.total)
    facts = [f"{counts.done:,} of {counted(counts.total, 'estimate')} are stored ({share})"]
    if failures:
        facts.append(f"{counted(len(failures), 'cell')} failed")
    if unpriced:
        facts.append(f"the reference is missing for {_share(unpriced, len(results.problems))}")
    which = (
        "each of the workflows below" if results.store.manifest.workflows[1:] else "the workflow"
    )
    return (
        f"This study is incomplete: {listing(facts)}. What follows rests on what is there; "
        f"running {which} again computes the rest."
    )


def rates(results: Results) -> list[Markup]:
    """A sentence for each method, or for the first few and one for all."""
    if all(outcome(summary) in (FAILED, PENDING) for summary in results.summaries):
        return [Markup("No error has been measured yet, so there is no finding.")]
    sentences = [_rate(name, own) for name, own in list(results.methods.items())[:_MOST_METHODS]]
    if len(results.methods) > _MOST_METHODS:
        sentences.append(_all_methods(results))
    return sentences


def _rate(method: str, summaries: list[Summary]) -> Markup:
    groups, total = grouped(summaries, outcome), len(summaries)
    theory = next((_RATES[s.theory_slope] for s in summaries if s.theory_slope in _RATES), "")
    phrases = {
        "meets": Markup("meets the rate {} on ").format(theory),
        "slower": "is slower on " if "meets" in groups else f"is slower than {theory} on ",
        "inconclusive": "is inconclusive on ",
        "exact": "is exact to rounding on ",
        FAILED: "failed on ",
        PENDING: "has no errors yet on ",
    }
    clauses: list[Markup] = []
    for name in (name for name in phrases if name in groups):
        count = len(groups[name])
        clause = Markup(phrases[name]) + (f"{count:,}" if clauses else _share(count, total))
        if name in ("slower", FAILED) and count < total:
            clause += f" ({_places(groups[name], summaries)})"
        clauses.append(clause)
    return Markup("{} {}.{}").format(_label(method), _series(clauses), _slopes(summaries))


def _slopes(summaries: list[Summary]) -> str:
    least, _, greatest = slope_range(summaries)
    if math.isnan(least):
        return ""
    if fixed(least) == fixed(greatest):
        return f" Its slope is {fixed(least)}."
    return f" Its slopes run from {fixed(least)} to {fixed(greatest)}."


def _places(some: list[Summary], every: list[Summary]) -> str:
    """Where `some` lie, as briefly as is true: a whole model, all strikes of a d, or strikes."""
    whole = grouped((summary.cell for summary in every), lambda cell: cell.model)
    models = grouped((summary.cell for summary in some), lambda cell: cell.model)
    places = [place for label, own in models.items() for place in _within(own, whole[label])]
    more = [f"and {len(places) - _MOST_PLACES:,} more"] if len(places) > _MOST_PLACES else []
    return "; ".join(places[:_MOST_PLACES] + more)


def _within(cells: list[Cell], model: list[Cell]) -> Iterator[str]:
    label = cells[0].model
    if len(cells) == len(model):
        yield label
        return
    every, own = grouped(model, lambda cell: cell.d), grouped(cells, lambda cell: cell.d)
    if full := [str(d) for d in own if len(own[d]) == len(every[d])]:
        yield f"{label} at d = {listing(full)}"
    for d in (d for d in own if len(own[d]) < len(every[d])):
        yield f"{label} at d = {d}, K = {listing([compact(cell.K) for cell in own[d]], 4)}"


def _all_methods(results: Results) -> Markup:
    seen = [set(map(outcome, own)) for own in results.methods.values()]
    everywhere = sum(outcomes <= {"meets", "exact"} for outcomes in seen)
    return Markup(
        "Of all {} methods, the number that meet their rate or are exact on every problem is {}, "
        "and the number that are slower somewhere is {}; the table below has each."
    ).format(len(seen), everywhere, sum("slower" in outcomes for outcomes in seen))


def caveats(results: Results) -> list[str]:
    """How far the verdicts go."""
    judged = [s for s in results.summaries if outcome(s) not in (FAILED, PENDING, "exact")]
    if not judged:
        return []
    if max(int((s.curve.repetitions > 0).sum()) for s in judged) < 2:
        return ["A slope needs at least two values of n, and no cell has them."]
    if max(int(s.curve.repetitions.max()) for s in judged) < 2:
        return ["One repetition gives no interval, so no verdict; ask for more repetitions."]
    n, slower = results.store.layout.n, [s for s in judged if s.verdict == "slower"]
    sentences = [
        f"The verdict “slower” describes this range of n, {size_name(n[0])} to {size_name(n[-1])}, "
        "and refutes no asymptotic theorem, whose bound may hide powers of log n."
    ]
    if 2 * sum(s.verdict == "inconclusive" for s in judged) > len(judged):
        sentences.append("More repetitions, or a wider range of n, would narrow the intervals.")
    if slower:
        promised = sum(summary.covered == 1 for summary in slower)
        sentences.append(
            f"Theory promises the rate for {promised or 'none'} of the "
            f"{counted(len(slower), 'slower cell')}."
        )
    return sentences


def efficiency(results: Results, races: list[Race], gains: list[Gain]) -> list[Markup]:
    sentences = []
    if races:
        main = headline(races)
        sentences.append(_soonest(main, len(results.problems)))
        others = [r for r in races if r.digits < main.digits and r.wins[0][0] != main.wins[0][0]]
        if others:
            (method, wins), accuracy = others[-1].wins[0], power(10, -others[-1].digits)
            text = Markup("At the looser {}, {} is soonest on {}.")
            sentences.append(
                text.format(accuracy, _label(method), _share(wins, len(results.problems)))
            )
    if gains:
        sentences.append(_greatest_gain(gains, str(results.baseline)))
    return sentences


def _soonest(race: Race, problems: int) -> Markup:
    (first, wins), *others = race.wins
    sentence = Markup(
        "In CPU time, preparation included, {} reaches a relative RMSE of {} soonest on {}, "
        "in a median of {}"
    ).format(
        _label(first),
        power(10, -race.digits),
        _share(wins, problems),
        duration(race.median_seconds(first)),
    )
    if others:
        rest = [Markup("{} on {:,}").format(_label(method), count) for method, count in others]
        sentence += Markup("; {}").format(_series(rest, 3))
    if unreached := problems - len(race.arrivals):
        sentence += f"; on {unreached:,} no method has got there"
    return sentence + "."


def _greatest_gain(gains: list[Gain], baseline: str) -> Markup:
    methods = grouped(gains, lambda gain: str(gain.cell.method))
    medians = {name: statistics.median(g.same_n for g in own) for name, own in methods.items()}
    best = max(medians, key=medians.__getitem__)
    return Markup(
        "At the largest n, the RMSE of {} is {} times that of {}, in the median over {}."
    ).format(
        _label(baseline),
        significant(medians[best]),
        _label(best),
        counted(len(methods[best]), "problem"),
    )
