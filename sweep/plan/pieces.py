"""What a worker does for a user's function: prepare an estimator, and sum pieces of repetitions."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.faults import Fault
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.meter import FailedPoint, Meter, PointError
from sweep.core.problem import Problem
from sweep.core.repetition import Repetition
from sweep.core.sums import Node, Reduction, Sums
from sweep.core.threads import one_blas_thread
from sweep.plan import fits
from sweep.plan.journal import Nodes, Stream
from sweep.plan.preparation import chosen, pay_for_first_use, record_of, records_by_output
from sweep.points.normals import stream_key
from sweep.problems.python_call import Call, loading_stand_in
from sweep.user_code.code import UserCode
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Model

_MOST_CACHED_BYTES, _MOST_CACHED = 2**28, 64
_cache: dict[str, Estimator] = {}  # by series, the last used last
_cache_lock = threading.Lock()


@dataclass(frozen=True)
class Recipe:
    """A problem and a chain, or with no chain a version of `best`: all that makes an estimator."""

    model: Model
    K: float
    d: int
    chain: Chain | None
    best_version: int

    @property
    def problem(self) -> Problem:
        return problem_of(self.model, self.K, self.d)

    def name(self, purpose: str, with_method: bool = True) -> str:
        """A name in the journal, for something that depends on the problem and maybe the method."""
        method = [self.chain.identity, self.chain.version] if self.chain else self.best_version
        unseen = _beyond_identity(self.model.identity, self.model.attachments)
        if self.chain and with_method:
            unseen += _beyond_identity(self.chain.identity, self.chain.attachments)
        key = stream_key(
            purpose, self.model.source, self.K, self.d, with_method and method, *unseen
        )
        return f"{key:016x}"

    @property
    def given(self) -> dict[str, Any]:
        """The user's code and the model's keys, which a kept fit refers to by these names."""
        steps = self.chain.attachments if self.chain else {}
        named = {f"model.{key}": code for key, code in self.model.attachments.items()}
        named["parameters"] = self.model.parameters
        return named | {f"method.{kind}": step for kind, step in steps.items()}


def _beyond_identity(identity: dict[str, Any], attachments: dict[str, Any]) -> list[Any]:
    """What else the values of the user's functions depend on. No value depends on a `norm`."""
    codes = (getattr(part, "code", part) for key, part in attachments.items() if key != "norm")
    known = list(identity.get("code", {}).values())
    return [part for c in codes if isinstance(c, UserCode) for part in c.apart_from(known)]


@dataclass(frozen=True)
class Ready:
    """What the driver must know of a prepared estimator.

    Attributes
    ----------
    name : of its series in the journal
    record : its chain, and what is promised of it, for the ledger; under "by_output", any that
        its outputs have of their own
    pickled : the estimator, if evaluations went into it. Without it each worker makes its own.
    fit : the same as plain data to be kept, if it is new and can be
    pilots : the evaluations that this task made
    """

    name: str
    chain: Chain
    record: dict[str, Any]
    reduction: Reduction
    is_pointwise: bool
    most_points: int | None
    pickled: bytes | None
    fit: bytes | None
    pilots: int

    @property
    def is_sequence(self) -> bool:
        return bool(self.chain.step("points").is_sequence(self.chain.settings_of("points")))


class PilotsWanted(BaseException):
    """A preparation has come to points whose values are not known yet.

    It is no Exception, so that code which forgives a failing function lets it through.
    """

    def __init__(self, call: Call, points: Array) -> None:
        super().__init__(call, points)
        self.call, self.points = call, points


class Pilots(NamedTuple):
    """Points, of shape (n, d), at which a preparation wants the values of a call."""

    call: Call
    points: Array


class Span(NamedTuple):
    """A range of a stream's points."""

    stream: Stream
    start: int
    stop: int


@dataclass(frozen=True)
class Done:
    """What a task has computed. A `fault` is no one point's, and stops its whole series."""

    nodes: Nodes
    evaluations: int
    busy_seconds: float
    failures: dict[Span, FailedPoint] = field(default_factory=dict)
    fault: Fault | None = None


def prepare_series(
    recipe: Recipe, kept: bytes | None, known: Nodes | None, apart: str | None
) -> Ready | Pilots | Fault:
    """A task: the estimator from a `kept` fit, or else a new one.

    With `known` pilot values this evaluates nothing itself. It goes as far as they take it, and
    returns the points that it wants next. The driver spreads those over the workers, keeps their
    values, and asks again. So a long preparation neither waits on one worker nor is lost with it.
    """
    recall = None if known is None else _Recall({entry[0].key: entry[2:] for entry in known})
    try:
        with one_blas_thread(), np.errstate(all="ignore"), Meter(False, apart, recall) as meter:
            restored = fits.unpacked(kept, recipe.given) if kept else None
            estimator, facts = restored or _fitted(recipe, recall)
            was_fitted = bool(restored or meter.evaluations or (recall and recall.calls))
            fit = (
                fits.packed(estimator, recipe.given, facts) if was_fitted and not restored else None
            )
    except PilotsWanted as wanted:
        return Pilots(replace(wanted.call, to_cube=False), wanted.points)
    except Exception as error:
        return Fault.of(PointError(meter.failures[-1]) if meter.failures else error)
    form, pickled = estimator.form, cloudpickle.dumps(estimator) if was_fitted else None
    return Ready(
        name=facts["name"],
        chain=estimator.chain,
        record=facts["record"],
        reduction=estimator.reduction,
        is_pointwise=form.is_pointwise,
        most_points=form.most_points,
        pickled=pickled,
        fit=fit,
        pilots=meter.evaluations,
    )


def _fitted(recipe: Recipe, recall: "_Recall | None") -> tuple[Estimator, dict[str, Any]]:
    """A new estimator, with its series' name and its record."""
    problem = recipe.problem
    pay_for_first_use(problem, [recipe.chain])
    estimator, seconds = chosen(problem, recipe.chain, recipe.best_version)
    seconds += recall.seconds if recall else 0.0
    name = replace(recipe, chain=estimator.chain).name(fits.name_of(estimator))
    by_output = records_by_output(estimator, seconds)
    record = record_of(estimator, seconds) | ({"by_output": by_output} if by_output else {})
    return estimator, {"name": name, "record": record}


@dataclass
class _Recall:
    """Answers a preparation's calls from the values that are known, by `pilot_keys`."""

    values: dict[int, tuple[Array, float]]  # each with the seconds that it took
    calls: int = 0
    seconds: float = 0.0

    def __call__(self, call: Call, points: Array) -> Array:
        self.calls += 1
        keys = pilot_keys(call, points)
        unknown = {key: i for i, key in enumerate(keys) if key not in self.values}
        if unknown:
            raise PilotsWanted(call, points[list(unknown.values())])
        result = call.blank(len(points))
        if keys:
            rows, seconds = zip(*(self.values[key] for key in keys), strict=True)
            result[...] = np.array(rows).T.reshape(result.shape)
            self.seconds += sum(seconds)
        return result


def pilot_keys(call: Call, points: Array) -> list[int]:
    """63 bits for each row of `points`, by which the journal knows the call's value there."""
    salt = call.name.encode()
    hashes = (hashlib.blake2b(salt + point.tobytes(), digest_size=8) for point in points)
    return [int.from_bytes(each.digest(), "little") >> 1 for each in hashes]


def evaluate_pilots(pilots: Pilots, apart: str | None) -> Done:
    """A task: the values at some pilot points, each as the one node of a stream of its own."""
    (call, points), started = pilots, wall_time()
    with one_blas_thread(), np.errstate(all="ignore"), Meter(apart=apart) as meter:
        try:
            values, fault = np.atleast_2d(call(points.T.copy())).T, None
        except Exception as error:
            values = np.zeros(0)
            fault = Fault.of(PointError(meter.failures[-1]) if meter.failures else error)
    seconds = wall_time() - started
    pairs = zip(pilot_keys(call, points), values, strict=False)
    nodes = Nodes.of((Stream(key), (0, 1), row, seconds / len(points)) for key, row in pairs)
    return Done(nodes, meter.evaluations, seconds, fault=fault)


def sum_spans(
    source: Estimator | Recipe | bytes,
    name: str,
    spans: Sequence[Span],
    call_points: int,
    budget: float,
    apart: str | None,
) -> Done:
    """A task: the sums over these spans, or over as much of them as `budget` seconds allow.

    The estimator is made from its recipe or its pickle, unless this process has it under its
    `name`.
    """
    entries: list[tuple[Stream, Node, Array, float]] = []
    failures: dict[Span, FailedPoint] = {}
    fault, repetition, failed_streams = None, None, set()
    with one_blas_thread(), Meter(apart=apart) as meter:
        estimator, started = _estimator(source, name, spans[0].stream), wall_time()
        for span in spans:
            if span.stream in failed_streams:
                continue
            if repetition is None or repetition.key != span.stream.key:
                repetition = Repetition([estimator], span.stream.key, call_points)
            repetition.sums, repetition.seconds = [Sums(estimator.reduction)], np.zeros(1)
            repetition.add(range(span.start, span.stop), span.stream.rule_size, started + budget)
            nodes = repetition.sums[0].nodes
            each = float(repetition.seconds[0]) / max(sum(size for _, size in nodes), 1)
            entries += [(span.stream, node, nodes[node], each * node[1]) for node in nodes]
            error = repetition.errors.pop(0, None)
            if isinstance(error, PointError):
                failures[span] = error.failed
                failed_streams.add(span.stream)
            elif error:
                fault = Fault.of(error)
            if fault or wall_time() > started + budget:
                break
    return Done(Nodes.of(entries), meter.evaluations, wall_time() - started, failures, fault)


def _estimator(source: Estimator | Recipe | bytes, name: str, stream: Stream) -> Estimator:
    """On first use it is rehearsed on a stand-in, so that loading code is charged to no point."""
    if isinstance(source, Estimator):  # the task is run where it was made
        return source
    with _cache_lock:
        estimator = _cache.pop(name, None)
    if estimator is None:
        if isinstance(source, Recipe):
            estimator = chosen(source.problem, source.chain, source.best_version)[0]
        else:
            estimator = cloudpickle.loads(source)
        with Meter(recall=loading_stand_in):
            Repetition([estimator], stream.key).add(range(2), max(stream.rule_size, 2))
    with _cache_lock:
        _cache[name] = estimator
        while _cache.keys() - {name} and (
            len(_cache) > _MOST_CACHED
            or sum(e.nbytes for e in _cache.values()) > _MOST_CACHED_BYTES
        ):
            del _cache[next(iter(_cache))]
    return estimator
