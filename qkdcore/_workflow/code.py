"""The code that a script can reach, read off the import graph, so that no module can be forgotten."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from qkdcore._workflow.digests import digest

_PACKAGE = Path(__file__).resolve().parents[1]


def code_digest(script: Path) -> str:
    return digest(sorted(_scan(file)[0] for file in reachable_files(script)))


def reachable_files(script: Path) -> set[Path]:
    """The script and each module of qkdcore that it may import, late imports included."""
    found, waiting = {script}, [script]
    while waiting:
        new = _scan(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@cache
def _scan(file: Path) -> tuple[str, frozenset[Path]]:
    content = file.read_bytes()
    tree = ast.parse(content, file)
    # Every module loads the package's root, but none calls the entry points that it imports late.
    nodes = tree.body if file == _PACKAGE / "__init__.py" else _statements(tree)
    modules = (module for node in nodes for module in _imported(node, file))
    return hashlib.sha256(content).hexdigest(), frozenset(f for module in modules for f in _files(module))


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


def _files(module: str) -> Iterator[Path]:
    """The module's own file and those of the packages around it."""
    root, *parts = module.split(".")
    if root == _PACKAGE.name:
        for depth in range(len(parts) + 1):
            base = _PACKAGE.joinpath(*parts[:depth])
            yield from filter(Path.is_file, (base / "__init__.py", base.with_suffix(".py")))
