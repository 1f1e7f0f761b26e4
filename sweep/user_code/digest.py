"""A digest of a function's meaning: blind to comments, layout, Python's version and unused code."""

import ast
import hashlib
from typing import Any

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def digest_of(sources: list[str], name: str) -> str:
    """Of all that `name` reaches in the first module, and the whole of the others."""
    first, *others = map(ast.parse, sources)
    outline = [_outline(_reached(first, name)), *map(_outline, others)]
    return hashlib.sha256(repr(outline).encode()).hexdigest()[:16]


def imported_names(module: ast.Module) -> list[str]:
    names = []
    for node in ast.walk(module):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.append(node.module)
    return names


def _names(statement: ast.stmt) -> set[str]:
    nodes = list(ast.walk(statement))
    aliases = {(n.asname or n.name).split(".")[0] for n in nodes if isinstance(n, ast.alias)}
    defined = {n.name for n in nodes if isinstance(n, _DEFINITIONS)}
    return aliases | defined | {n.id for n in nodes if isinstance(n, ast.Name)}


def _may_change(statement: ast.stmt, names: set[str]) -> bool:
    if isinstance(statement, _DEFINITIONS):
        return statement.name in names or bool(statement.decorator_list)
    if isinstance(statement, ast.If) and "__name__" in _names(ast.Expr(statement.test)):
        return False
    if any(isinstance(node, ast.Call) for node in ast.walk(statement)):  # it may set anything
        return True
    if isinstance(statement, ast.Assign):
        return any(_names(ast.Expr(target)) & names for target in statement.targets)
    return bool(_names(statement) & (names | {"*"}))


def _reached(module: ast.Module, name: str) -> list[ast.stmt]:
    names = {name}
    while True:
        reached = [statement for statement in module.body if _may_change(statement, names)]
        wider = names.union(*map(_names, reached))
        if wider == names:
            return reached
        names = wider


def _outline(node: Any) -> Any:
    """The tree as nested lists, without docstrings or the empty fields that versions add."""
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        fields = [(k, _outline(v)) for k, v in ast.iter_fields(node) if v is not None]
        return [type(node).__name__, *(field for field in fields if field[1] != [])]
    return node


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
