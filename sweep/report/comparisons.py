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
    yield _soonest(results, stretches[place], main)
    for word, others in [("tighter", stretches[place + 1 :]), ("looser", stretches[:place][::-1])]:
        for own in others:
            yield _aside(results, word, own)


def _soonest(results: Results, stretch: list[Race], race: Race) -> Markup:
    problems, leaders = len(results.problems), race.leaders
    opening = Markup("In CPU time, preparation included, ")
    if leaders[1:]:
        text = Markup("no one method is soonest to a relative RMSE of {}: it is {} between {}")
        kind = "too close to call" if race.ties else "a draw"
        opening += text.format(_accuracies(stretch), kind, _names(results, leaders))
    else:
        text = Markup("{} is the method to choose for a relative RMSE of {}")
        opening += text.format(_names(results, leaders), _accuracies(stretch))
    clauses = [
        Markup("{} on {:,}").format(method_name(results, method), count)
        for method, count in race.wins[1:]
    ]
    accuracy = power(10, -race.digits)
    if race.wins:
        first, wins = race.wins[0]
        tally = Markup("{} reaches {} soonest on {}, in a median of {}").format(
            method_name(results, first),
            accuracy,
            share(wins, problems),
            duration(race.median_seconds(first)),
        )
        tally += Markup("; {}").format(series(clauses, 3)) if clauses else ""
        tally += f"; on {race.ties:,} it is too close to call" if race.ties else ""
    else:
        tally = Markup(f"Reaching {accuracy} takes a median of {duration(race.median_seconds())}")
    if unreached := problems - len(race.arrivals):
        tally += f"; on {unreached:,} no method is known to have got there"
    return Markup("{}. {}.").format(opening, tally)


def _aside(results: Results, word: str, stretch: list[Race]) -> Markup:
    race, problems = stretch[0], len(results.problems)
    opening, names = f"At the {word} {_accuracies(stretch)}", _names(results, race.leaders)
    if word == "tighter":
        most = "at most " if stretch[1:] else ""
        opening += f", reached on {most}{share(len(race.arrivals), problems)}"
    if race.leaders[1:]:
        kind = "too close to call" if any(own.ties for own in stretch) else "a draw"
        return Markup("{}, it is {} between {}.").format(opening, kind, names)
    return Markup("{}, {} is soonest most often.").format(opening, names)


def _accuracies(stretch: list[Race]) -> str:
    ends = dict.fromkeys(power(10, -race.digits) for race in (stretch[0], stretch[-1]))
    return " to ".join(ends)


def _names(results: Results, methods: list[str]) -> Markup:
    return series([method_name(results, method) for method in methods], 4)


def _greatest_gain(results: Results, gains: list[Gain]) -> Markup:
    methods = grouped(gains, lambda gain: str(gain.cell.method))
    medians = {name: statistics.median(g.same_n for g in own) for name, own in methods.items()}
    best = max(medians, key=medians.__getitem__)
    return Markup(
        "At the largest n, the RMSE of {} is {} times that of {}, in the median over {}."
    ).format(
        method_name(results, str(results.baseline)),
        significant(medians[best]),
        method_name(results, best),
        counted(len(methods[best]), "problem"),
    )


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
