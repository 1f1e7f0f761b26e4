"""A trade is the unit of work in a table: all the outputs of one model, at one K and one d.

They share caches and maybe their points, so they are computed together and in one process.
"""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

from sweep.base.faults import Fault
from sweep.base.system import available_memory
from sweep.cluster.fingerprint import FINGERPRINT
from sweep.integration.answers import Answer, Request, answers_to, failure
from sweep.integration.sampler import Sampler
from sweep.integration.site import Site
from sweep.integration.tolerance import Tolerance
from sweep.plan.memory import LEAST, Need, Room
from sweep.points.normals import stream_key
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Model


@dataclass(frozen=True)
class Trade:
    """`rows`, `models` and `tolerances` have an item for each output.

    `rows` are their places in the result. `label` is the first model's, and `where` names the first
    row in messages.
    """

    label: str
    where: str
    rows: tuple[int, ...]
    models: tuple[Model, ...]
    tolerances: tuple[Tolerance, ...]
    K: float
    d: int
    seed: int
    seconds: float
    levels: tuple[tuple[Model, ...], ...] = ()  # with that key, each output's models by level

    @property
    def is_users(self) -> bool:
        return problem_of(self.models[0], self.K, self.d).is_users

    @property
    def is_costly(self) -> bool:
        return self.models[0].is_costly

    @property
    def name(self) -> str:
        """Its name among a store's finished rows: a hash of all that its answers depend on."""
        models = [(model.identity, model.watched, model.norm_name) for model in self.models]
        models += [
            (m.identity, m.watched, repr(m.cost)) for levels in self.levels[:1] for m in levels
        ]
        asked = self.K, self.d, self.seed, list(map(astuple, self.tolerances))
        code = FINGERPRINT["rqmc-sweep's source"]
        return f"{stream_key(code, models, asked):016x}"

    @property
    def mark(self) -> str:
        """The name of a note that a journal has if it has anything of this trade."""
        sources = {stream_key(model.source) for model in self.models}
        return f"{stream_key('begun', sorted(sources), self.K, self.d):016x}"

    def needs(self) -> list[Need]:
        """New problems each time, since one that has been priced holds on to its matrices."""
        return [Need(self.where, problem_of(model, self.K, self.d), None) for model in self.models]

    def answers(self, site: Site) -> list[Answer]:
        try:
            needs = self.needs()
            admit(needs)
        except Exception as error:
            return [failure(Fault.of(error), 0)] * len(self.rows)
        sampler = Sampler(self.models[0], self.label, site, self.mark if site.journal else None)
        problems = [need.problem for need in needs]
        levels = [[problem_of(m, self.K, m.d[0]) for m in own] for own in self.levels]
        request = Request(problems, self.tolerances, self.seed, self.seconds, sampler, levels)
        answers = answers_to(request)
        sampler.close()
        return answers


def admit(needs: Iterable[Need], room: Room | None = None) -> None:
    """Raises WorkflowError if these would not fit in the room, or else in this machine's memory."""
    large = [need for need in needs if need.bytes > LEAST]
    if large:
        (room or Room(available_memory())).admit(large)
