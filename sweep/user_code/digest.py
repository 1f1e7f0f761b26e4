"""A digest of a function's meaning: blind to comments, layout, Python's version and unused code."""

import ast
import hashlib
from collections.abc import Callable, Iterable
from typing import Any

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
# Code that has one of these words can reach a variable without naming it.
_REFLECTION = {"globals", "locals", "vars", "eval", "exec", "modules", "__globals__"}


def digest_of(sources: list[str], name: str, taken: Iterable[str] = ()) -> str:
    """Of all that the name reaches in the first module, and the whole of the others.

    `taken` has the names that the others may take from the first, which count too.

    Two functions may reach the very same statements, as any two with decorators do. So the name
    counts as well, unless the statements show which function is meant: it is the last that they
    define, or nothing but its own name leads to it. Those keep the digests, and so the random
    streams, that they have always had.
    """
    module, taken = ast.parse(sources[0]), set(taken)
    statements = reached(module, taken | {name}, _may_change)
    if reflects := any(words_in(statement) & _REFLECTION for statement in statements):
        statements = [statement for statement in module.body if not _is_main_block(statement)]
    defined = [statement.name for statement in statements if isinstance(statement, DEFINITIONS)]
    is_evident = defined[-1:] == [name] or (
        not reflects and name not in taken and _is_reached_by_name_alone(name, statements)
    )
    parts = [outline(statements), *map(_whole, sources[1:])]
    return hashed(parts if is_evident else [*parts, name])


def _is_reached_by_name_alone(name: str, statements: list[ast.stmt]) -> bool:
    """Whether it is a plain function, which none of the other statements mentions."""
    match [statement for statement in statements if name in variables_in(statement)]:
        case [ast.FunctionDef() as own]:
            return own.name == name and not _may_change(own, set())
    return False


def digest_of_whole(source: str) -> str:
    return hashed(_whole(source))


def hashed(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def imported_names(module: ast.Module) -> list[str]:
    names = []
    for node in ast.walk(module):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.append(node.module)
    return names


def variables_in(tree: ast.AST) -> set[str]:
    """The variables that it reads, assigns, defines or imports."""
    nodes = list(ast.walk(tree))
    aliases = {(n.asname or n.name).split(".")[0] for n in nodes if isinstance(n, ast.alias)}
    defined = {n.name for n in nodes if isinstance(n, DEFINITIONS)}
    return aliases | defined | {n.id for n in nodes if isinstance(n, ast.Name)}


def words_in(tree: ast.AST) -> set[str]:
    """Its variables, and the names by which it may take something from another module."""
    nodes = list(ast.walk(tree))
    attributes = {n.attr for n in nodes if isinstance(n, ast.Attribute)}
    return variables_in(tree) | attributes | {n.name for n in nodes if isinstance(n, ast.alias)}


def reached(
    module: ast.Module, names: set[str], may_change: Callable[[ast.stmt, set[str]], bool]
) -> list[ast.stmt]:
    """The statements that may change these variables, or any that those statements use."""
    while True:
        statements = [statement for statement in module.body if may_change(statement, names)]
        wider = names.union(*map(variables_in, statements))
        if wider == names:
            return statements
        names = wider


def _may_change(statement: ast.stmt, names: set[str]) -> bool:
    if _is_main_block(statement):
        return False
    if isinstance(statement, DEFINITIONS):
        if statement.name in names or statement.decorator_list:
            return True
        if not isinstance(statement, ast.ClassDef):
            return _has_effects(statement.args)
        parents = [*statement.bases, *statement.keywords]  # which may keep a list of subclasses
        body = (part for part in statement.body if not isinstance(part, DEFINITIONS))
        return any(variables_in(p) & names for p in parents) or any(map(_has_effects, body))
    if _has_effects(statement):
        return True
    if isinstance(statement, ast.Assign):
        return any(variables_in(target) & names for target in statement.targets)
    return bool(variables_in(statement) & (names | {"*"}))


def _has_effects(tree: ast.AST) -> bool:
    """Whether it calls anything or alters an object, which may be known by any other name."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call | ast.AugAssign | ast.NamedExpr):
            return True
        if isinstance(node, ast.Subscript | ast.Attribute) and not isinstance(node.ctx, ast.Load):
            return True
    return False


def _is_main_block(statement: ast.stmt) -> bool:
    """Whether it runs only when the file is run as a script."""
    tests = ("__name__ == '__main__'", "'__main__' == __name__")
    is_plain_if = isinstance(statement, ast.If) and not statement.orelse
    return is_plain_if and ast.unparse(statement.test) in tests  # type: ignore[attr-defined]


def _whole(source: str) -> Any:
    try:
        return outline(ast.parse(source))
    except (SyntaxError, ValueError):  # in a module that may never be imported
        return source


def outline(node: Any) -> Any:
    """The tree as nested lists, without docstrings or the empty fields that versions add."""
    if isinstance(node, list):
        return [outline(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        fields = [(k, outline(v)) for k, v in ast.iter_fields(node) if v is not None]
        return [type(node).__name__, *(field for field in fields if field[1] != [])]
    return node


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
