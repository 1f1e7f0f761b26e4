"""Which method is the most efficient, in sentences and in tables."""

import itertools
import statistics
from collections.abc import Iterator

from markupsafe import Markup

from sweep.analysis.efficiency import Gain, Race
from sweep.analysis.labels import Label
from sweep.analysis.results import Results
from sweep.analysis.sampling import grouped
from sweep.base.terminal import counted
from sweep.figures.words import MISSING, duration, listing, power, significant, size
from sweep.report.findings import method_name, series, share
from sweep.report.table import Table, as_csv, problem_cells, problem_columns
from sweep.workflow.study import Cell


def efficiency(results: Results, races: list[Race], gains: list[Gain]) -> list[Markup]:
    """Which method to use for which accuracy, and how much the best of them gains."""
    sentences = list(_by_accuracy(results, races)) if races else []
    if gains:
        sentences.append(_greatest_gain(results, gains))
    return sentences


def _by_accuracy(results: Results, races: list[Race]) -> Iterator[Markup]:
    """A sentence for each stretch of accuracies that has the same leaders.

    The first is for the stretch with the tightest accuracy that half of the problems reach: any
    method will do for a loose one, and the very tightest speak for the easiest problems alone.
    """
    stretches = [list(own) for _, own in itertools.groupby(races, lambda race: race.leaders)]
    main = [race for race in races if 2 * len(race.arrivals) >= len(races[0].arrivals)][-1]
    place = next(i for i, own in enumerate(stretches) if main.digits <= own[-1].digits)
    yield _soonest(results, stretches[place])
    if stretches[place + 1 :]:
        yield _aside(results, "tighter", stretches[place + 1], main.leaders)
    if place:
        yield _aside(results, "looser", stretches[place - 1], main.leaders)


def _soonest(results: Results, stretch: list[Race]) -> Markup:
    race, names = stretch[0], _names(results, stretch[0].leaders)
    if race.leaders[1:]:
        text = Markup("No one method is soonest to a relative RMSE of {}: it is {} between {}.")
        conclusion = text.format(_accuracies(stretch), _undecided(stretch), names)
    else:
        text = Markup("{} is the method to choose for a relative RMSE of {}.")
        conclusion = text.format(names, _accuracies(stretch))
    return conclusion + Markup(" In CPU time, preparation included, {}.").format(
        _tally(results, race)
    )


def _tally(results: Results, race: Race) -> Markup:
    problems, accuracy = len(results.problems), power(10, -race.digits)
    clauses: list[str] = []
    if race.wins:
        (first, wins), *others = race.wins
        text = Markup("{} reaches {} soonest on {}, in a median of {}")
        time = duration(race.median_seconds(first))
        clauses.append(
            text.format(method_name(results, first), accuracy, share(wins, problems), time)
        )
        rest = [Markup("{} on {:,}").format(method_name(results, m), count) for m, count in others]
        clauses += [series(rest, 3)] if rest else []
        clauses += [f"on {race.ties:,} it is too close to call"] if race.ties else []
    else:
        clauses.append(f"reaching {accuracy} takes a median of {duration(race.median_seconds())}")
    if unreached := problems - len(race.arrivals):
        clauses.append(f"on {unreached:,} no method is known to have got there")
    return Markup("; ").join(clauses)


def _aside(results: Results, word: str, stretch: list[Race], main: list[str]) -> Markup:
    """Who leads in a neighbouring stretch, and how long the `main` leader would take there."""
    race = stretch[0 if word == "tighter" else -1]
    opening, names = f"At the {word} {_accuracies(stretch)}", _names(results, race.leaders)
    if word == "tighter":
        most = "at most " if stretch[1:] else ""
        opening += f", reached on {most}{share(len(race.arrivals), len(results.problems))}"
    if race.leaders[1:]:
        return Markup("{}, it is {} between {}.").format(opening, _undecided(stretch), names)
    sentence = Markup("{}, {} is soonest most often").format(opening, names)
    times = [{a.cell.method: a.seconds for a in own} for own in race.arrivals.values()]
    pair = race.leaders[0], main[0]
    both = [own for own in times if own.keys() >= set(pair)]
    if both and not main[1:]:
        one, other = (duration(statistics.median(own[m] for own in both)) for m in pair)
        text = Markup(": where both reach {}, it takes a median of {}, and {} takes {}")
        sentence += text.format(power(10, -race.digits), one, _names(results, main), other)
    return sentence + "."


def _undecided(stretch: list[Race]) -> str:
    return "too close to call" if any(race.ties for race in stretch) else "a draw"


def _accuracies(stretch: list[Race]) -> str:
    ends = dict.fromkeys(power(10, -race.digits) for race in (stretch[0], stretch[-1]))
    return " to ".join(ends)


def _names(results: Results, methods: list[str]) -> Markup:
    return series([method_name(results, method) for method in methods], 4)


def _greatest_gain(results: Results, gains: list[Gain]) -> Markup:
    methods = grouped(gains, lambda gain: str(gain.cell.method))
    medians = {name: statistics.median(g.same_n for g in own) for name, own in methods.items()}
    best = max(medians, key=medians.__getitem__)
    # The medians of the ends: right if the problems' errors move together, and wide if they do not.
    ends = zip(*(gain.interval(gain.same_n) for gain in methods[best]), strict=True)
    low, high = (significant(statistics.median(own)) for own in ends)
    sentence = Markup(
        "At the largest n, the RMSE of {} is {} times that of {}{}, in the median over {}."
    ).format(
        method_name(results, str(results.baseline)),
        significant(medians[best]),
        method_name(results, best),
        "" if MISSING in (low, high) else f" (95% interval {low} to {high})",
        counted(len(methods[best]), "problem"),
    )
    if any(summary.verdict == "slower" for summary in results.methods[best]):
        text = Markup(" Where {} is “slower” below, that is its slope, not the size of its error.")
        sentence += text.format(method_name(results, best))
    return sentence


def error_reduction(results: Results, gains: list[Gain]) -> Table:
    ends = [f"{name}_{end}" for name in ("same_n", "same_time") for end in ("low", "high")]
    full = (
        g.cell._asdict()
        | vars(g)
        | dict(zip(ends, [*g.interval(g.same_n), *g.interval(g.same_time)], strict=True))
        for g in gains
    )
    numbers = dict.fromkeys(["n", "at the same n", "in the same time"], True)
    rows = [
        [
            *problem_cells(results, g.cell),
            results.labels.method(g.cell.method),
            size(g.n),
            *(_with_interval(g, ratio) for ratio in (g.same_n, g.same_time)),
        ]
        for g in gains
    ]
    return Table(
        "error-reduction",
        "The RMSE of Monte Carlo divided by that of each method, with its 95% interval.",
        problem_columns(results) | {"method": False} | numbers,
        rows,
        as_csv(full, [*Cell._fields, "n", "same_n", "same_time", *ends]),
    )


def _with_interval(gain: Gain, ratio: float) -> str:
    low, high = map(significant, gain.interval(ratio))
    return significant(ratio) + (f" ({low}–{high})" if MISSING not in (low, high) else "")


def _winners(results: Results, race: Race) -> Label:
    clear = [f"{results.labels.method(method)} ({wins:,})" for method, wins in race.wins]
    close = f"too close to call ({race.ties:,})" if race.ties else ""
    return Label("; ".join(filter(None, [listing(clear, 4), close])))


def time_to_accuracy(results: Results, races: list[Race]) -> Table:
    """The page has the winners; the CSV has every cell that arrives."""
    full = (
        arrival.cell._asdict() | vars(arrival) | {"relative_rmse": float(f"1e-{race.digits}")}
        for race in races
        for arrivals in race.arrivals.values()
        for arrival in arrivals
    )
    rows = [
        [
            power(10, -race.digits),
            f"{len(race.arrivals):,}",
            significant(1000 * race.median_seconds()),
            _winners(results, race),
        ]
        for race in races
    ]
    numbers = dict.fromkeys(["relative RMSE", "problems", "median time (ms)"], True)
    return Table(
        "time-to-accuracy",
        "The soonest method to each accuracy, in CPU time with preparation.",
        numbers | {"soonest (on how many)": False},
        rows,
        as_csv(full, [*Cell._fields, "relative_rmse", "n", "seconds"]),
    )
