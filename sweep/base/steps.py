"""What every step of a method declares, and the registries in which workflows look steps up."""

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

# By the key of [method.NAME] that chooses from them. Importing `sweep.methods.compose` fills it.
REGISTRIES: dict[str, "Registry[Any]"] = {}


class Registry(dict[str, type[S]]):
    """The steps of one kind, by name."""

    def __init__(self, kind: str, meaning: str) -> None:
        super().__init__()
        self.meaning, REGISTRIES[kind] = meaning, self

    def add(self, step: type[S]) -> None:
        if "name" not in vars(step):
            raise TypeError(f'{step.__name__} needs a name of its own, such as name = "mine"')
        self[step.name] = step

    @property
    def public(self) -> dict[str, type[S]]:
        return {name: step for name, step in self.items() if step.public}
