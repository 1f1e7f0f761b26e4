"""The workflows, tables and cluster files that ship with the package."""

from pathlib import Path

from sweep.base.errors import WorkflowError
from sweep.base.shipped import FOLDER


def examples() -> dict[str, Path]:
    workflows, clusters = sorted(FOLDER.glob("*.toml")), sorted(FOLDER.glob("clusters/*.toml"))
    others = sorted(FOLDER.glob("*.csv")) + sorted(FOLDER.glob("*.py"))
    return {path.stem: path for path in workflows + clusters} | {path.name: path for path in others}


def locate(name: str | Path) -> Path:
    """A file of that name, or else the built-in one."""
    path, known = Path(name).expanduser(), examples()
    try:
        if path.exists() and not path.is_dir():
            return path
    except (OSError, ValueError) as error:
        raise WorkflowError(f"{str(name)[:200]!r} is not a usable path: {error}") from None
    if (word := str(name).strip().lower()) in known:
        return known[word]
    names = ", ".join(key for key, file in known.items() if file == FOLDER / f"{key}.toml")
    cure = f"give a TOML file, a table (.csv, .tsv or .xlsx), or one of {names}"
    raise WorkflowError(f"{name}: there is no such file; {cure}")
