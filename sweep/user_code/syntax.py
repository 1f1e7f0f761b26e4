"""What a file's syntax says about the other files that it needs."""

import ast
import contextlib
import functools
import importlib.util
import re
from dataclasses import dataclass, field

# What imports or runs a file that is known only at run time.
IMPORTERS = {"import_module", "__import__", "spec_from_file_location", "run_path", "run_module"}
IMPORTERS |= {"SourceFileLoader", "resolve_name", "exec"}
COMPUTES_IMPORTS, ALTERS_PATH = "computes imports", "alters sys.path"
_LONGEST_NAME = 200  # longer text names no file or module


@dataclass
class Mentions:
    """The modules that some code imports by name, and its short strings."""

    imports: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    # Which of COMPUTES_IMPORTS and ALTERS_PATH it does. Importing it shows the outcome of those
    # that are not in functions.
    anywhere: set[str] = field(default_factory=set)
    in_functions: set[str] = field(default_factory=set)

    def add_import(self, module: str, members: list[str], package: str) -> None:
        """`module` may be relative to the package. Any of its `members` may be a module too."""
        with contextlib.suppress(ImportError, ValueError):
            name = importlib.util.resolve_name(module, package)
            self.imports += [name, *(f"{name}.{member}" for member in members)]

    def add_text(self, value: object) -> None:
        if isinstance(value, str) and 0 < len(value) < _LONGEST_NAME and value.isprintable():
            self.texts.append(value)


@functools.lru_cache(maxsize=256)
def mentions_in(source: str, package: str) -> Mentions:
    """Those of a file in this package. One that cannot be parsed has none."""
    mentions = Mentions()
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return mentions
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            mentions.imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            mentions.add_import(module, [alias.name for alias in node.names], package)
        elif isinstance(node, ast.Constant):
            mentions.add_text(node.value)
        elif named := _named_import(node):
            mentions.add_import(named, [], package)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
            mentions.in_functions |= _tricks_in(node)
    mentions.anywhere = _tricks_in(tree)
    return mentions


def _tricks_in(tree: ast.AST) -> set[str]:
    tricks = set()
    for node in ast.walk(tree):
        if _called(node) in IMPORTERS and not _named_import(node):
            tricks.add(COMPUTES_IMPORTS)
        is_path = isinstance(node, ast.Attribute) and node.attr == "path"
        if is_path and ast.unparse(node) == "sys.path":
            tricks.add(ALTERS_PATH)
    return tricks


def _called(node: ast.AST) -> str | None:
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "attr", None) or getattr(function, "id", None)


def _named_import(node: ast.AST) -> str | None:
    """The module of a call such as `import_module("helper")`."""
    if isinstance(node, ast.Call) and _called(node) in ("import_module", "__import__"):
        match node.args, node.keywords:
            case [ast.Constant(str(name))], []:
                return name
    return None


def runs_a_study(source: str) -> bool:
    """Whether it is a script that starts a study or reads one, and so may be edited freely."""
    return bool(re.search(r"\bsweep\.(run|price|integrate|open_results|plot)\(", source))
