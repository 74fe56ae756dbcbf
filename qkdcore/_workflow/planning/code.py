"""A digest of the code that a script can reach, read off its imports, so that no module can be forgotten."""

import ast
from functools import cache
from pathlib import Path

from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.planning.layout import PACKAGE

_MODULES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py")
}
# No job calls the root's entry points, and what the readers return is digested in their place.
_NOT_FOLLOWED = {PACKAGE / "__init__.py", PACKAGE / "_workflow/studies/points.py"}


def code_digest(*scripts: Path) -> str:
    """Comments, docstrings and layout do not count."""
    files = reachable_files(*scripts)
    templates = (PACKAGE / "_report/templates").glob("*.*") if PACKAGE / "_report/html.py" in files else ()
    texts = [digest(template.read_text("utf-8")) for template in templates]
    return digest(sorted([*texts, *(_scan(file)[0] for file in files)]))


def reachable_files(*scripts: Path) -> set[Path]:
    """The scripts and each module of qkdcore that they may import, late imports included."""
    found = set(scripts)
    while new := {module for file in found - _NOT_FOLLOWED for module in _scan(file)[1]} - found:
        found |= new
    return found


@cache
def _scan(file: Path) -> tuple[str, set[Path]]:
    """The file's digest, and the files that its imports load. Lint allows no relative import."""
    tree, names = ast.parse(file.read_bytes(), file), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
        elif isinstance(node, ast.Import | ast.ImportFrom):
            names += [f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names]
    loaded = {name.rsplit(".", up)[0] for name in names for up in range(name.count(".") + 1)}
    return digest(ast.dump(tree)), {_MODULES[name] for name in loaded & _MODULES.keys()}
