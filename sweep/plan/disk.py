"""The room on disk that fields and statistics will take, and the refusal of a study too large."""

import shutil
from collections import defaultdict
from pathlib import Path

from sweep.base.errors import WorkflowError
from sweep.core.chain import Chain
from sweep.core.outputs import Outputs
from sweep.plan.bundles import Gap, extends
from sweep.plan.requests import points_needed, recipe_of
from sweep.workflow.study import Workflow


def disk_bytes(workflow: Workflow, gaps: list[Gap]) -> int:
    """Roughly what filling the gaps adds to a store for fields and for statistics' values.

    Besides the fields themselves, a repetition keeps their sums up to each power of two. Their
    digits are random, so they hardly compress.
    """
    numbers, sums = 0, defaultdict[str, int](int)
    for gap in gaps:
        model, chain = workflow.models[gap.cell.model], gap.chain or Chain()
        size = model.size
        has_statistic = model.type == "python" and model.parameters.get("statistic")
        if size == 1 and not has_statistic:
            continue
        recipe, total = recipe_of(workflow, gap), Outputs.of(model.parameters).total
        if gap.cell.method is None and recipe.problem.exact() is not None:
            numbers += size
            continue
        if has_statistic:
            vectors = points_needed(recipe, [gap], workflow.share_points)[1]
        else:
            numbers += size * int(gap.missing.sum())
            is_one_stream = workflow.share_points and extends(chain)
            streams = gap.missing.any(axis=0).sum() if is_one_stream else gap.missing.sum()
            vectors = int(streams) * chain.replicates * gap.n[-1].bit_length()
        series = recipe.name(f"series {gap.cell.method is None}")
        sums[series] = max(sums[series], total * vectors)
    return 8 * (numbers + sum(sums.values()))


def admit_to_disk(workflow: Workflow, gaps: list[Gap], path: Path, is_rebuilt: bool) -> None:
    """Raises WorkflowError unless they fit. A store that `is_rebuilt` copies its fields first."""
    needed = disk_bytes(workflow, gaps)
    if not needed:
        return
    if is_rebuilt:
        needed += sum(file.stat().st_size for file in path.glob("field/*"))
    free = shutil.disk_usage(next(folder for folder in path.parents if folder.exists())).free
    if needed > free:
        raise WorkflowError(
            f"this study's fields and kept values need about {needed / 1e9:,.1f} GB, and the disk "
            f"of {path} has {free / 1e9:,.1f} GB free; use fewer repetitions, methods or "
            "components, or put the --store on a larger disk"
        )
