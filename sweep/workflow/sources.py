"""What a workflow may be given as, and how `--set` and a table of models enter it."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sweep.base.errors import WorkflowError
from sweep.workflow.book import Book, holds_a_book, read_book
from sweep.workflow.builtin import locate
from sweep.workflow.findings import Findings
from sweep.workflow.overrides import apply_overrides
from sweep.workflow.sheets import OTHER_SUFFIXES, SUFFIXES, is_frame
from sweep.workflow.text import read_table

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame"
Names: TypeAlias = str | Sequence[str]  # a list, or one text with commas


def open_source(source: Source) -> tuple[dict[str, Any], str | None, str, Path]:
    """Its keys, its name, what messages call it, and the folder that its paths start from."""
    if isinstance(source, Mapping):
        return dict(source), None, "workflow", Path.cwd()
    if is_frame(source):
        return {"table": {"file": source}}, None, "the DataFrame", Path.cwd()
    if not isinstance(source, str | os.PathLike):
        kinds = "a name, a path, a dict or a DataFrame"
        raise WorkflowError(f"a workflow is {kinds}, not {type(source).__name__}")
    path = locate(os.fspath(source))
    if path.suffix.lower() not in SUFFIXES + OTHER_SUFFIXES:
        try:
            return read_table(path), path.stem, str(path), path.parent.absolute()
        except WorkflowError:  # a spreadsheet saves text with tabs as .txt
            if path.suffix.lower() == ".toml" or not holds_a_book(path):
                raise
    return {"table": {"file": path}}, path.stem, str(path), Path()


def settle(
    table: dict[str, Any],
    settings: list[str],
    columns: dict[str, Any],
    folder: Path,
    findings: Findings,
) -> Book | None:
    """Apply `--set`, and read the table of models if there is one.

    The settings of models come last, since they may be meant for that table's rows.
    """
    of_models = [setting for setting in settings if re.match(r"\s*model\s*[.=]", setting, re.I)]
    apply_overrides(table, [setting for setting in settings if setting not in of_models])
    keys = {str(key).strip().lower(): key for key in table}
    if table.get(keys.get("table", "table")) is None:
        for setting in columns:
            findings.add(setting, "names columns of a table, and there is no table; leave it out")
        apply_overrides(table, of_models)
        return None
    book = read_book(table[keys["table"]], columns, folder, findings)
    if of_models:
        rows = {row.name: row.keys for row in reversed(book.rows)}
        own = findings.table("model", table.get(keys.get("model", "model"), {}))
        both = {"model": rows | own}
        apply_overrides(both, of_models)
        models = findings.table("model", both["model"])
        table[keys.get("model", "model")] = {
            label: model for label, model in models.items() if model is not rows.get(label)
        }
    return book
