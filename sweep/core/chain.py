"""A method, as the steps that make it. Models and stores both speak of these."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Settings, own_step, registry
from sweep.base.values import compact

ALGORITHM_VERSION = 1  # of what all chains share; each step has a version of its own besides
OWN = "own"  # stands for the name of a user's function, which counts by its code

_KINDS = ("points", "construction", "importance", "preintegration")
# These keys of a lattice may name functions too, which make its vectors and are no steps.
VECTOR_FUNCTIONS = ("generating_vector", "weights", "weights.product", "weights.order")
_ALWAYS_RECORDED = ("points", "construction", "preintegration", "importance", "df", "controls")


@dataclass(frozen=True, init=False, eq=False)
class Chain:
    """Transformations of an integrand that keep its mean, and the points that average it.

    The steps act in the order preintegration, importance, construction, points. Each is named as in
    its registry, or by a reference to a user's function. Any further keyword is a setting, as in
    `Chain(interlacing=2)`. So `Chain(**chain.record())` equals the chain, and imports nothing that
    the record names.
    """

    points: str = "sobol"
    construction: str = "gpca"
    preintegration: str = "none"
    importance: str = "none"
    df: float | None = None  # the degrees of freedom of a Student-t proposal
    # Whether the problem subtracts what it knows the mean of. Only `best` asks for it.
    controls: bool = False
    rank: int | str | None = None  # how many leading directions are rotated, if not all
    # Where a problem can simulate either of two functions whose means differ by a known amount, the
    # name of the one to take. Only `best` asks for it.
    side: str | None = None
    # With a `rank`, the stretch of the first coordinate; see `reflected.Widening`. Only `best`
    # asks.
    widening: float | None = None
    # The steps' keys that are not at their defaults; and `estimator`, `params` and the digests in
    # `code`, if there are functions of the user's.
    settings: Settings = field(default_factory=dict)
    # For a chain that has been applied to a problem: by kind, what the problem did in place of a
    # step that it could not do as asked. Only the chain's text heeds it; it is no part of the
    # identity, and the steps as asked for still make the same estimator again.
    instead: dict[str, Any] = field(default_factory=dict)
    # By kind, what a worker needs to run a step that is not part of this package.
    attachments: dict[str, Any] = field(default_factory=dict, repr=False)

    def __init__(
        self,
        points: str = points,
        construction: str = construction,
        preintegration: str = preintegration,
        importance: str = importance,
        df: float | None = None,
        controls: bool = False,
        rank: int | str | None = None,
        side: str | None = None,
        widening: float | None = None,
        settings: Mapping[str, Any] | None = None,
        attachments: Mapping[str, Any] | None = None,
        instead: Mapping[str, Any] | None = None,
        **more: Any,
    ) -> None:
        construction = "cholesky" if construction == "none" else construction
        given = points, construction, preintegration, importance, df, controls
        vars(self).update(zip(_ALWAYS_RECORDED, given, strict=True))
        vars(self).update(rank=rank, side=side, widening=widening, instead={**(instead or {})})
        vars(self).update(
            settings={**(settings or {}), **more}, attachments={**(attachments or {})}
        )

    def record(self) -> dict[str, Any]:
        """The chain as a store keeps it. Optional keys are left out at their defaults."""
        given = [key for key in ("rank", "side", "widening", "instead") if getattr(self, key)]
        return {key: getattr(self, key) for key in (*_ALWAYS_RECORDED, *given)} | self.settings

    @property
    def identity(self) -> dict[str, Any]:
        """All that estimates depend on. A function counts by its code, not by where it is kept."""
        identity = self.record()
        identity.pop("instead", None)
        for place in self.settings.get("code", ()):
            key, _, part = place.partition(".")
            identity[key] = identity[key] | {part: OWN} if part else OWN
        return identity

    @cached_property
    def vector_digest(self) -> str:
        """A short hash of all that its generating vectors are made from.

        The other steps are left out, since a problem may change them, as a costly one does.
        """
        identity, codes = self.identity, self.settings.get("code", {})
        made_from = [identity.get(key) for key in ("generating_vector", "weights", "params")]
        text = json.dumps([*made_from, *map(codes.get, VECTOR_FUNCTIONS)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    @property
    def own(self) -> tuple[str, ...]:
        """The kinds of step that are functions of the user's."""
        return tuple(kind for kind in self.settings.get("code", ()) if kind not in VECTOR_FUNCTIONS)

    @property
    def is_randomized(self) -> bool:
        """Whether repetitions differ. If not, the rule is used as it stands, and computed once."""
        return bool(self.settings.get("randomize", True))

    @property
    def replicates(self) -> int:
        """The number of independent randomisations, of n points each, that make one estimate."""
        return int(self.settings.get("replicates", 1))

    @property
    def takes_median(self) -> bool:
        """Whether an estimate is the median of its replicates, which need not be unbiased."""
        return self.replicates > 1 and self.settings.get("combine") == "median"

    def combined(self, results: Array) -> Array:
        """The estimate from its replicates' results, which lie along axis 0. Any NaN gives NaN."""
        return np.asarray((np.median if self.takes_median else np.mean)(results, axis=0))

    def attaching(self, **attachments: Any) -> "Chain":
        """The same method, with these attachments besides its own or in their place."""
        return Chain(**self.record(), attachments=self.attachments | attachments)

    def step(self, kind: str) -> Any:
        """The class of its "points", "construction", "importance" or "preintegration"."""
        if kind in self.own:
            return own_step(kind)
        if kind in self.attachments:
            return self.attachments[kind].load()
        return registry(kind)[getattr(self, kind)]

    def settings_of(self, kind: str) -> Settings:
        """The value of each key that this step declares, or for the user's step its `function`."""
        given = self.record()
        values = {name: given.get(name, key.default) for name, key in self.step(kind).keys.items()}
        if kind in self.own:
            values["function"] = self.attachments[kind]
        resolved: Settings = self.step(kind).resolved(values, self)
        return resolved

    @cached_property
    def is_sequence(self) -> bool:
        """Whether its first n points are the same however many follow."""
        return bool(self.step("points").is_sequence(self.settings_of("points")))

    @property
    def version(self) -> int:
        """A number that rises with the version of any step. A store does not mix two of them."""
        return ALGORITHM_VERSION + sum(int(self.step(kind).version) - 1 for kind in _KINDS)

    @cached_property
    def _text(self) -> str:
        df = {"df": float(self.df)} if self.df else {}
        return json.dumps(self.identity | df, sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __str__(self) -> str:
        """The steps that were applied, in their order and joined by +, and then any settings."""
        if self.instead:
            return str(replace(self, **self.instead, instead={}))
        importance = f"{self.importance}({self.df:g})" if self.df else self.importance
        construction = f"{self.construction}({self.rank})" if self.rank else self.construction
        middle = [importance, construction][:: -1 if "importance" in self.own else 1]
        last = self.settings.get("estimator", self.points)
        side, controls = self.side and f"{self.side}_side", self.controls and "controls"
        steps = [side, self.preintegration, controls, self.widening and "widened", *middle, last]
        shown = {k: v for k, v in self.settings.items() if k not in ("estimator", "params", "code")}
        for key in shown.keys() & self.settings.get("code", {}).keys() & {*VECTOR_FUNCTIONS}:
            shown[key] = shown[key].rpartition(":")[2]  # a function's name, without its file
        shown |= self.settings.get("params", {})
        keys = ",".join(f"{key}={_short(value)}" for key, value in shown.items())
        return "+".join(step for step in steps if step and step != "none") + (
            f"[{keys}]" if keys else ""
        )


def _short(value: Any) -> str:
    text = compact(value)
    if isinstance(value, dict) and "order" in value and value.keys() <= {"product", "order"}:
        return "POD"
    return text if len(text) <= 24 else f"{text[:21]}..."


# `best` is no one chain: each problem offers its own.
BUILT_IN: dict[str, Chain | None] = {
    "mc": Chain(points="random", construction="cholesky"),
    "qmc": Chain(),
    "cqmc": Chain(preintegration="first"),
    "cqmc_is": Chain(preintegration="first", importance="odis"),
    "best": None,
    "rqmc": Chain(construction="cholesky"),
}
RESERVED = BUILT_IN.keys() - {"rqmc"}  # a workflow may have an `rqmc` of its own
