"""The code that a script can reach, read off the import graph, so that no module can be forgotten."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from qkdcore._workflow.digests import digest

_PACKAGE = Path(__file__).resolve().parents[1]
_READER = _PACKAGE / "_workflow/points.py"  # the scenarios that it returns are digested in its place


def code_digest(*scripts: Path) -> str:
    """Comments, docstrings and layout do not count."""
    return digest(sorted({_scan(file)[0] for script in scripts for file in reachable_files(script)}))


def reachable_files(script: Path) -> set[Path]:
    """The script and each module of qkdcore that it may import, late imports included."""
    found, waiting = {script}, [script]
    while waiting:
        new = _scan(waiting.pop())[1] - found - {_READER}
        found |= new
        waiting += new
    return found


@cache
def _scan(file: Path) -> tuple[str, frozenset[Path]]:
    tree = ast.parse(file.read_bytes(), file)
    statements = list(_statements(tree))
    for node in statements:
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    # Every module loads the package's root, but none calls the entry points that it imports late.
    nodes = tree.body if file == _PACKAGE / "__init__.py" else statements
    modules = (module for node in nodes for module in _imported(node, file))
    return digest(ast.dump(tree)), frozenset(f for module in modules for f in _files(module))


def _statements(parent: ast.AST) -> Iterator[ast.AST]:
    for node in ast.iter_child_nodes(parent):
        if not isinstance(node, ast.expr):
            yield node
            yield from _statements(node)


def _imported(node: ast.AST, file: Path) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    anchor = file.parents[node.level - 1].relative_to(_PACKAGE.parent).parts if node.level else ()
    return [".".join(filter(None, (*anchor, node.module, alias.name))) for alias in node.names]


@cache
def _files(module: str) -> list[Path]:
    """The module's own file and those of the packages around it."""
    root, *parts = module.split(".")
    bases = [_PACKAGE.joinpath(*parts[:depth]) for depth in range(len(parts) + 1) if root == _PACKAGE.name]
    return [
        file for base in bases for file in (base / "__init__.py", base.with_suffix(".py")) if file.is_file()
    ]
