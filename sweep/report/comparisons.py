"""Which method is the most efficient, in sentences and in tables."""

import statistics

from markupsafe import Markup

from sweep.analysis.efficiency import Gain, Race, headline
from sweep.analysis.labels import Label
from sweep.analysis.results import Results
from sweep.analysis.sampling import grouped
from sweep.base.terminal import counted
from sweep.figures.words import duration, listing, power, significant, size
from sweep.report.findings import method_name, series, share
from sweep.report.table import Table, as_csv, problem_cells, problem_columns
from sweep.workflow.study import Cell


def efficiency(results: Results, races: list[Race], gains: list[Gain]) -> list[Markup]:
    sentences = []
    if races:
        main = headline(races)
        sentences.append(_soonest(results, main))
        others = [r for r in races if r.digits < main.digits and r.wins[0][0] != main.wins[0][0]]
        if others:
            (method, wins), accuracy = others[-1].wins[0], power(10, -others[-1].digits)
            text = Markup("At the looser {}, {} is soonest on {}.")
            sentences.append(
                text.format(
                    accuracy, method_name(results, method), share(wins, len(results.problems))
                )
            )
    if gains:
        sentences.append(_greatest_gain(results, gains))
    return sentences


def _soonest(results: Results, race: Race) -> Markup:
    problems = len(results.problems)
    (first, wins), *others = race.wins
    sentence = Markup(
        "In CPU time, preparation included, {} reaches a relative RMSE of {} soonest on {}, "
        "in a median of {}"
    ).format(
        method_name(results, first),
        power(10, -race.digits),
        share(wins, problems),
        duration(race.median_seconds(first)),
    )
    if others:
        rest = [
            Markup("{} on {:,}").format(method_name(results, method), count)
            for method, count in others
        ]
        sentence += Markup("; {}").format(series(rest, 3))
    if unreached := problems - len(race.arrivals):
        sentence += f"; on {unreached:,} no method is known to have got there"
    return sentence + "."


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
    full = (g.cell._asdict() | vars(g) for g in gains)
    numbers = dict.fromkeys(["n", "at the same n", "in the same time"], True)
    rows = [
        [
            *problem_cells(results, g.cell),
            results.labels.method(g.cell.method),
            size(g.n),
            *map(significant, (g.same_n, g.same_time)),
        ]
        for g in gains
    ]
    return Table(
        "error-reduction",
        "The RMSE of Monte Carlo divided by that of each method.",
        problem_columns(results) | {"method": False} | numbers,
        rows,
        as_csv(full, [*Cell._fields, "n", "same_n", "same_time"]),
    )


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
            Label(listing([f"{results.labels.method(m)} ({wins:,})" for m, wins in race.wins], 4)),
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
