"""What every step of a method declares, and the registries in which workflows look steps up."""

import functools
import pkgutil
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from sweep.base.values import Key

Settings = dict[str, Any]
# The name, among a chain's attachments and in a stored workflow, of its vectors or matrices.
KNOWN = "known_generators"


class Step:
    """A point set, construction or proposal. The first line of its docstring is its help."""

    name: ClassVar[str]  # what a workflow calls it
    keys: ClassVar[dict[str, Key]] = {}  # of its own in [method.NAME], each with a default
    version: ClassVar[int] = 1  # raise it with any change that alters estimates beyond rounding
    public: ClassVar[bool] = True  # if not, only `best` can ask for it

    @classmethod
    def complete(cls, settings: Settings, folder: Path) -> None:
        """Fill in, in place, what follows from valid keys. Raises Invalid."""

    @classmethod
    def resolved(cls, settings: Settings, chain: Any) -> Settings:
        """The settings to compute with, where a recorded one only names what `chain` holds."""
        return settings


S = TypeVar("S", bound=Step)

# By the key of [method.NAME] that chooses a step: where its registry is defined, and the class that
# stands for a user's function, where one is needed. They are named and not imported, since a chain
# must be able to look its steps up, and those steps import the chain.
_REGISTRIES = {
    "points": "sweep.points:POINT_SETS",
    "construction": "sweep.methods.constructions:CONSTRUCTIONS",
    "importance": "sweep.methods.proposals:PROPOSALS",
    "preintegration": "sweep.methods.preintegration:PREINTEGRATIONS",
}
_OWN_STEPS = {
    "points": "sweep.methods.own.steps:OwnPoints",
    "preintegration": "sweep.methods.own.steps:OwnDirection",
}
_RETIRED_STEPS = "sweep.legacy:retired_step"
STEP_KINDS = tuple(_REGISTRIES)


class Registry(dict[str, type[S]]):
    """The steps of one kind, by name."""

    def __init__(self, kind: str, meaning: str) -> None:
        super().__init__()
        self.kind, self.meaning = kind, meaning

    def __missing__(self, name: str) -> type[S]:
        """A store may have recorded a step that nothing chooses any more."""
        found: type[S] = pkgutil.resolve_name(_RETIRED_STEPS)(self.kind, name)
        return found

    def add(self, step: type[S]) -> None:
        if "name" not in vars(step):
            raise TypeError(f'{step.__name__} needs a name of its own, such as name = "mine"')
        self[step.name] = step

    @property
    def public(self) -> dict[str, type[S]]:
        return {name: step for name, step in self.items() if step.public}


@functools.cache
def registry(kind: str) -> Registry[Any]:
    """The registry of one of the `STEP_KINDS`, with its built-in steps in it."""
    found: Registry[Any] = pkgutil.resolve_name(_REGISTRIES[kind])
    return found


@functools.cache
def own_step(kind: str) -> type[Step]:
    """The class that stands for a user's function as a step of this kind."""
    return pkgutil.resolve_name(_OWN_STEPS[kind]) if kind in _OWN_STEPS else Step
