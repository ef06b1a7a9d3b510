"""Cuts a Python file down to what some of its names need, so that no player gets another's code."""

import ast
from collections.abc import Collection, Iterable

from nashmesh.errors import InputError


def defined_names(source: str, file: str, own: Collection[str]) -> set[str]:
    """Return the names that the file defines. `own` are the modules that lie beside it."""
    return {name for statement in _parse(source, file).body for name in _defines(statement, own)}


def imported(source: str, file: str) -> set[str]:
    """Return the top-level modules that the code imports, wherever it does so."""
    return {name for node in ast.walk(_parse(source, file)) for name in _modules(node)}


def needed_source(source: str, file: str, names: Iterable[str], own: Collection[str]) -> str:
    """Return the source that these names need. Other lines are blank, to keep line numbers.

    A top-level definition is kept if `names` or any kept statement mentions it, until no more are
    added. `own` are the modules that lie beside the file.
    """
    statements = [s for s in _parse(source, file).body if not _is_for_show(s)]
    # Anything but a plain definition may have effects that cannot be traced, so it stays.
    kept = [statement for statement in statements if not _defines(statement, own)]
    wanted = set(names).union(*map(_mentions, kept))
    while more := [s for s in statements if s not in kept and _defines(s, own) & wanted]:
        kept += more
        wanted = wanted.union(*map(_mentions, more))

    lines = source.split("\n")
    result = [""] * len(lines)
    for statement in kept:
        first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", [])])
        result[first - 1 : statement.end_lineno] = lines[first - 1 : statement.end_lineno]
    return "\n".join(result).rstrip() + "\n"


def _parse(source: str, file: str) -> ast.Module:
    try:
        return ast.parse(source, file)
    except (SyntaxError, ValueError) as error:
        line, problem = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise InputError(f"{file}: line {line}: not valid Python: {problem}.") from None


def _modules(node: ast.AST) -> set[str]:
    if isinstance(node, ast.Import):
        return {alias.name.partition(".")[0] for alias in node.names}
    is_absolute = isinstance(node, ast.ImportFrom) and node.module and not node.level
    return {str(getattr(node, "module", "")).partition(".")[0]} if is_absolute else set()


def _defines(statement: ast.stmt, siblings: Collection[str]) -> set[str]:
    """Return the names that a statement defines. An import counts only if it is of `siblings`."""
    if isinstance(statement, ast.Import | ast.ImportFrom) and _modules(statement) <= {*siblings}:
        names = {(alias.asname or alias.name).partition(".")[0] for alias in statement.names}
        return set() if "*" in names or not siblings else names
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        # `table[key] = ...` counts as part of the table's definition.
        return {node.id for t in targets for node in ast.walk(t) if isinstance(node, ast.Name)}
    return set()


def _mentions(statement: ast.stmt) -> set[str]:
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}


def _is_for_show(statement: ast.stmt) -> bool:
    """Return whether a statement is a docstring, or the part that runs only as a script."""
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'"
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
