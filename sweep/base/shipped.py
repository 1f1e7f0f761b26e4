"""Where the examples that ship with the package lie."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the folder inside the package; a checkout has it alongside.
FOLDER = next(p for p in (_PACKAGE / "workflows", _PACKAGE.parent / "workflows") if p.is_dir())
