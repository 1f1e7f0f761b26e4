"""The evaluations and the time that a study still needs, without spending many of either."""

import contextlib
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import cpu_time, wall_time
from sweep.base.terminal import duration
from sweep.core.chain import Chain
from sweep.core.meter import Meter
from sweep.core.repetition import Repetition
from sweep.core.threads import one_blas_thread
from sweep.methods.own import repetition_of
from sweep.plan import fits
from sweep.plan.bundles import Batch, Bundle, Gap, bundled
from sweep.plan.journal import Journal
from sweep.plan.pieces import Recipe
from sweep.plan.preparation import Prepared, chosen, prepare
from sweep.plan.requests import Group, in_series, is_sampled_function, points_missing, recipe_of
from sweep.plan.simulation import simulate
from sweep.plan.speed import BLOCK, Speed, Stopwatch
from sweep.problems.python_call import Call, stand_in
from sweep.workflow.study import Workflow

_TRIAL_SECONDS = 5.0  # for the built-in models
_TRIAL_POINTS = 4096
_CALLING_SECONDS = 9.0  # for users' functions, which leaves room for a call that overruns
_WORTH_A_WARNING = 5.0  # seconds on pilots and the reference


@dataclass
class Forecast:
    """The seconds that one worker would need, and the evaluations of users' functions by purpose.

    Where a preparation searches, its pilots are those that a smooth function would take.
    """

    seconds: float = 0.0
    evaluations: dict[str, int] = field(
        default_factory=lambda: {"study": 0, "pilots": 0, "reference": 0}
    )


@dataclass(frozen=True)
class _Count:
    """What one series has still to do, and the seconds of it that are not its function's."""

    pilots: int
    points: int
    ranges: int
    own_seconds: float


def forecast(
    workflow: Workflow, gaps: list[Gap], journal: Journal, seconds_per_point: float | None = None
) -> Forecast:
    """With `seconds_per_point`, no function of a model is called."""
    groups, whole = in_series(workflow, gaps)
    for gap in [gap for gap in whole if gap.chain and "estimator" in gap.chain.own]:
        recipe = recipe_of(workflow, gap)
        if is_sampled_function(recipe, gap):
            groups.append((recipe, [gap]))
    whole = [gap for gap in whole if not recipe_of(workflow, gap).problem.is_users]
    found = Forecast(cpu_seconds(bundled(workflow, whole)) if whole else 0.0)
    counts = _counts(groups, workflow, journal)
    if seconds_per_point is None:
        speeds = _speeds(groups)
    else:
        speeds = [Speed(point_seconds=seconds_per_point)] * len(groups)
    for (_, own), count, speed in zip(groups, counts, speeds, strict=True):
        found.evaluations["pilots"] += count.pilots
        found.evaluations["study" if own[0].cell.method else "reference"] += count.points
        found.seconds += speed.seconds(count.pilots) + speed.seconds(count.points, count.ranges)
        found.seconds += count.own_seconds
    return found


def hidden_work(
    table: str, groups: list[Group], workflow: Workflow, journal: Journal, speed: Speed
) -> str | None:
    """A warning, if these series would spend much time on anything but the study's own points."""
    counts = _counts(groups, workflow, journal)
    pilots = sum(count.pilots for count in counts)
    study = sum(
        c.points for c, (_, gaps) in zip(counts, groups, strict=True) if gaps[0].cell.method
    )
    reference = sum(count.points for count in counts) - study
    seconds = speed.seconds(pilots + reference)
    if seconds < _WORTH_A_WARNING:
        return None
    return (
        f"Warning: the function of {table} takes about {speed.seconds(BLOCK) / BLOCK:.2g} s a "
        f"point. Beside the study's own {study:,} evaluations, about {pilots:,} will go on pilots "
        f"and {reference:,} on the reference, which is {duration(seconds)} "
        "of one worker. To evaluate only the study's points, set costly = true in its table, and "
        "use methods that name no rotation or proposal, such as rqmc."
    )


def _counts(groups: list[Group], workflow: Workflow, journal: Journal) -> list[_Count]:
    """Each estimator is made and tried on a stand-in for its function, unless its fit is kept.

    Problems that differ only in K or in `params` are alike on the stand-in, so one serves them all.
    """
    counts, trials, paid = [], {}, set()
    for recipe, gaps in groups:
        given = recipe.model.parameters
        kind = {key: given[key] for key in given if key not in ("params", "exact", "code")}
        alike = repr(kind), recipe.d, recipe.chain, recipe.best_version
        kept = journal.note(recipe.name("fit"))
        with one_blas_thread(), np.errstate(all="ignore"):
            restored = fits.unpacked(kept, recipe.given) if kept else None
            if alike not in trials:
                trials[alike] = _Trial.of(recipe, gaps[0].n[0])
        trial = trials[alike]
        name = restored[1]["name"] if restored else trial.name(recipe)
        points, ranges = points_missing(recipe, gaps, workflow, journal, name, trial.is_wide)
        pilots = 0 if restored or recipe.name("fit") in paid else trial.pilots
        if pilots:
            paid.add(recipe.name("fit"))
            pilots = max(pilots - len(journal.page(recipe.name("pilots", with_method=False))), 0)
        own = (0.0 if restored else trial.seconds) + points * trial.point_seconds + ranges * 1e-4
        counts.append(_Count(pilots, round(points * trial.per_point), ranges, own))
    return counts


@dataclass(frozen=True)
class _Trial:
    """What an estimator asks of a stand-in, and the seconds that it takes itself."""

    pilots: int = 0
    seconds: float = 0.0
    per_point: float = 1.0  # evaluations, which are many where a function is preintegrated
    point_seconds: float = 0.0
    is_wide: bool = False
    fit: tuple[Chain, str] | None = (
        None  # its chain and name, if they do not depend on the function
    )

    @classmethod
    def of(cls, recipe: Recipe, n: int) -> "_Trial":
        """A user's own step may fail on the stand-in, and is then taken to ask for nothing more."""
        asked = [0]

        def counting(call: Call, points: Array) -> Array:
            asked[0] += call.counted * len(points)
            return stand_in(call, points)

        with contextlib.suppress(Exception), Meter(recall=counting):
            estimator, seconds = chosen(recipe.problem, recipe.chain, recipe.best_version)
            pilots, chain = asked[0], estimator.chain
            is_free = "estimator" not in chain.own and Repetition([estimator], 0).is_sequence
            is_wide = estimator.form.most_points is not None
            n = BLOCK if is_free and not is_wide else min(n, 2**16)
            for _ in range(2):  # the first loads the kernels
                asked[0], repetition = 0, repetition_of([estimator], 0)
                repetition.means(n)
            fit = None if pilots else (chain, fits.name_of(estimator))
            return cls(
                pilots,
                seconds if pilots else 0.0,
                asked[0] / n,
                repetition.seconds[0] / n,
                is_wide,
                fit,
            )
        return cls()

    def name(self, recipe: Recipe) -> str | None:
        """Of the recipe's series in a journal, if that can be known without its function."""
        return replace(recipe, chain=self.fit[0]).name(self.fit[1]) if self.fit else None


def _speeds(groups: list[Group]) -> list[Speed]:
    """The speed of each group's function, from calls that take ten seconds or one point at most.

    Problems that there is no time to try get the mean speed of those that were tried. The ones at
    both ends of the list come first, as the speed often changes along it.
    """
    recipes = {recipe.name("function", False): recipe for recipe, _ in groups}
    names, speeds, spent, longest = list(recipes), {}, 0.0, 0.0
    order = dict.fromkeys([*names[:1], *names[-1:], *np.random.default_rng(0).permutation(names)])
    for i, name in enumerate(order):
        if i and spent + 2 * longest > _CALLING_SECONDS:
            break
        share = max((_CALLING_SECONDS - spent) / min(len(names) - i, 8), 2 * longest)
        watch = Stopwatch(recipes[name].problem)
        with one_blas_thread(), contextlib.suppress(Exception):  # the run reports a failure
            speeds[name] = _averaged(watch, share)
        spent, longest = spent + watch.spent, max(longest, watch.longest)
    tried = list(speeds.values()) or [Speed()]
    calls, points = zip(
        *((speed.call_seconds, speed.point_seconds) for speed in tried), strict=True
    )
    mean = Speed(statistics.fmean(calls), statistics.fmean(points))
    return [speeds.get(recipe.name("function", False), mean) for recipe, _ in groups]


def _averaged(watch: Stopwatch, allowance: float) -> Speed:
    """The speed, from more calls until their mean time is known to 5% or the allowance is spent."""
    speed = watch.speed(allowance)
    size = 1 if watch.form.is_pointwise else speed.call_points
    times, expected = list[float](), speed.seconds(size)
    while watch.spent + 1.5 * max([expected, *times]) < allowance:
        times.append(watch.time(size))
        if len(times) >= 4 and statistics.stdev(times) < 0.05 * sum(times) / math.sqrt(len(times)):
            break
        if len(times) >= 64 and sum(times) < 0.5:  # a quick function, whose times are mostly noise
            break
    if not times:
        return speed
    call = 0.0 if size == 1 else min(speed.call_seconds, min(times) / 2)
    return Speed(call, (statistics.fmean(times) - call) / size)


def cpu_seconds(bundles: Sequence[Bundle]) -> float:
    """The time of the built-in models. Bundles that are not tried go at the others' pace."""
    deadline, seconds, effort = wall_time() + _TRIAL_SECONDS, 0.0, 0.0
    for i in np.random.default_rng(0).permutation(len(bundles)):
        started = cpu_time()
        prepared = prepare(bundles[i])
        seconds += cpu_time() - started
        seconds += sum(_seconds(prepared, batch) for batch in bundles[i].batches)
        effort += bundles[i].total_effort
        if wall_time() > deadline:
            break
    return seconds * sum(bundle.total_effort for bundle in bundles) / effort


def _seconds(prepared: Prepared, batch: Batch) -> float:
    """A repetition costs something to start, so two trials give that and the pace of the points."""
    small = tuple(size for size in batch.n if size <= _TRIAL_POINTS) or (_TRIAL_POINTS,)
    each = min(_trial(prepared, batch, small) for _ in range(2))
    if batch.n[-1] > small[-1]:
        larger = (*small, min(batch.n[-1], 4 * _TRIAL_POINTS))
        points = max if prepared.bundle.share_points else sum
        further = max(_trial(prepared, batch, larger) - each, 0.0)
        each += further * (points(batch.n) - points(small)) / (points(larger) - points(small))
    return each * len(batch.repetitions)


def _trial(prepared: Prepared, batch: Batch, n: tuple[int, ...]) -> float:
    started = cpu_time()
    simulate(prepared, replace(batch, n=n, repetitions=batch.repetitions[:1]))
    return cpu_time() - started
