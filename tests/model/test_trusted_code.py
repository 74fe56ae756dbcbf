"""What an evaluator may rely on: the trusted code stands alone, and a check needs nothing else."""

import ast
import dataclasses
import subprocess
import sys

import pytest

from qkdcore import _remarks
from tests.support.cases import ROOT

NODES = [
    node
    for folder in ("_model", "_checker")
    for path in (ROOT / "qkdcore" / folder).rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
]


def test_it_imports_only_errors_and_remarks():
    imported = {node.module for node in NODES if isinstance(node, ast.ImportFrom)}
    ours = {name.split(".")[1] for name in imported if name.startswith("qkdcore")}
    assert ours == {"_model", "_checker", "_errors", "_remarks"}


def test_it_reads_no_remark():
    kinds = [kind for name, kind in vars(_remarks).items() if name.endswith("Remarks")]
    remarks = {each.name for kind in kinds for each in dataclasses.fields(kind)}
    read = {ast.unparse(node) for node in NODES if isinstance(node, ast.Attribute) and node.attr in remarks}
    assert "mode_labels" in remarks and not read


@pytest.mark.parametrize("name", ["format_2/plan_counts.h5", "format_2/certificate_sifted.h5"])
def test_a_check_loads_no_analysis_fit_or_report(name):
    program = "import sys, qkdcore; qkdcore.verify(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program, ROOT / "tests/data" / name], text=True)
    folders = {module.split(".")[1] for module in loaded.split() if module.startswith("qkdcore.")}
    assert {"_checker", "_store"} <= folders
    assert not folders & {"_analysis", "_solver", "_fit", "_advice", "_report", "_input", "_optimize"}
