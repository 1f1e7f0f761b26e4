"""The series that fill a study's gaps, where the integrand is a user's function."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.faults import Fault
from sweep.base.terminal import say
from sweep.core.meter import FailedPoint, PointError
from sweep.plan.bundles import Gap
from sweep.plan.forecast import hidden_work
from sweep.plan.journal import Known, Stream
from sweep.plan.pieces import Ready, Recipe
from sweep.plan.requests import Group, points_needed, requests_of
from sweep.plan.series import Function, Series
from sweep.plan.speed import Speed
from sweep.problems.python_call import OfValues
from sweep.runner.recorder import Recorder
from sweep.store.parameters import rows_of


def series_for(recorder: Recorder, groups: list[Group], run: str | None) -> list["StudySeries"]:
    """A series for each recipe and the gaps that it serves, as `in_series` gives them."""
    functions: dict[str, Function] = defaultdict(lambda: Function(run))
    return [
        StudySeries(recorder, recipe, gaps, functions[recipe.name("function", False)], groups)
        for recipe, gaps in groups
    ]


class StudySeries(Series):
    """The cells that one evaluation serves, which it records as their estimates are completed."""

    def __init__(
        self,
        recorder: Recorder,
        recipe: Recipe,
        gaps: list[Gap],
        function: Function,
        study: list[Group],
    ) -> None:
        self.recorder, self.gaps, self._study = recorder, gaps, study
        self.has_failed_points = False
        whole, left = points_needed(recipe, gaps, recorder.workflow.share_points)
        super().__init__(gaps[0].cell.model, recipe, recorder.journal, function, whole, left)
        self._repetition_of: dict[Stream, int] = {}
        # By repetition and n: the gaps that lack it, and the estimates and time of each replicate.
        self._lacking: dict[tuple[int, int], list[Gap]] = defaultdict(list)
        self._replicates: dict[tuple[int, int], dict[Stream, tuple[Array, float]]] = {}

    def slow(self, speed: Speed) -> None:
        table = self.label.partition("[")[0]
        if table not in self.recorder.warned:
            own = [
                group for group in self._study if group[1][0].cell.model.partition("[")[0] == table
            ]
            if text := hidden_work(table, own, self.recorder.workflow, self.journal, speed):
                self.recorder.warned.add(table)
                say(text)

    def begin(self, ready: Ready) -> None:
        for gap in self.gaps:
            for repetition, row in np.argwhere(gap.missing.T).tolist():
                self._lacking[repetition, gap.n[row]].append(gap)
        recipe = replace(self.recipe, chain=ready.chain)
        requests = list(requests_of(recipe, self.gaps, self.recorder.workflow))
        self._repetition_of = {stream: repetition for stream, _, repetition in requests}
        self.want((stream, n) for stream, n, _ in requests)

    def counted(self, evaluations: int, are_pilots: bool) -> None:
        cells = [gap.cell for gap in self.gaps]
        self.recorder.count(cells, evaluations, "pilots" if are_pilots else "study")

    def reached(self, stream: Stream, n: int, known: Known) -> None:
        try:
            self._record(stream, n, known)
        except OfValues as error:  # a `statistic` or a `norm`, which are called here
            self._stop(Fault.of(error))

    def _record(self, stream: Stream, n: int, known: Known) -> None:
        assert self.ready
        repetition, chain = self._repetition_of[stream], self.ready.chain
        with np.errstate(all="ignore"):
            estimates = self.sums(stream).estimates(n)
        parts = self._replicates.setdefault((repetition, n), {})
        parts[stream] = estimates, known.seconds_to(n)
        if len(parts) < chain.replicates:
            return
        # In the order of their keys, so that the order in which they came changes no bit.
        results, times = zip(*(parts[key] for key in sorted(parts)), strict=True)
        del self._replicates[repetition, n]
        estimates = chain.combined(np.array(results))
        if not math.isfinite(estimates.sum()):
            return self._fail_repetition(n)
        for gap in self._lacking.pop((repetition, n)):
            model, record = self.recorder.workflow.models[gap.cell.model], self.ready.record
            by_output = record.get("by_output") or {None: record}
            record = by_output.get(model.parameters.get("output")) or next(iter(by_output.values()))
            own, seconds = estimates[rows_of(model)], sum(times)
            if model.level is not None:
                self.recorder.put_moments(gap.cell, n, repetition, estimates)
            if own.size > 1:
                self.recorder.put_field(gap.cell, record, n, repetition, own, seconds)
            else:
                values = own[:, None]
                self.recorder.put_estimates(gap.cell, record, [n], [repetition], values, [seconds])

    def _fail_repetition(self, n: int) -> None:
        """Every value was sound, but their sum overflowed or a likelihood was 0 at them all."""
        self.has_failed_points = True
        source = "statistic" if self.recipe.model.parameters.get("statistic") else "integrand"
        fault = Fault(f"NotFinite: the {source} gave NaN or infinity within the first {n} points")
        for gap in self.gaps:
            self.recorder.put_failure(gap.cell, fault)

    def failed(self, stream: Stream, failed: FailedPoint, is_final: bool) -> None:
        repetition, progress = self._repetition_of[stream], self.recorder.progress
        where = f"{self.gaps[0].cell}: point {failed.index} of repetition {repetition} failed"
        more = ", which costs that repetition" if is_final else ", and will be tried again"
        progress.note_failure(
            where + more, PointError(failed).fault.error, failed.fault.error + more
        )
        if is_final:
            self.has_failed_points = True
            progress.failed_points += 1
            for gap in self.gaps:
                self.recorder.put_failed_point(gap.cell, repetition, failed)

    def stopped(self, fault: Fault) -> None:
        for gap in self.gaps:
            self.recorder.put_failure(gap.cell, fault)
        self.recorder.progress.note_failure(f"{self.gaps[0].cell} failed", fault.error)
