"""The rules' conda environment. Conda itself is a mock, which reads the same file."""

import os
import sys
import sysconfig

import pytest
import yaml

from tests.workflow.project import (
    PRESENTING,
    REPOSITORY,
    STAGES_OF_A_CURVE,
    Project,
    active_table,
    small_config,
)

# Its environments see this Python's libraries, but no qkdcore. Each start of their Python leaves a mark.
CONDA = """#!{python}
import json, pathlib, sys, venv, yaml
arguments = sys.argv[1:]
if arguments[0] == "env":
    file, prefix = (pathlib.Path(arguments[arguments.index(flag) + 1]) for flag in ("--file", "--prefix"))
    venv.create(prefix, symlinks=True)
    (packages,) = prefix.glob("lib/*/site-packages")
    (packages / "mock.pth").write_text({libraries!r} + "\\nimport os; open('started', 'a').write('x')")
    variables = yaml.safe_load(file.read_text())["variables"] | {{"PATH": f"{{prefix}}/bin:$PATH"}}
    (prefix / "exports").write_text("\\n".join(f'export {{k}}="{{v}}"' for k, v in variables.items()))
elif arguments[0] == "--version":
    print("conda 25.1.0")
else:
    print(json.dumps({{"conda_prefix": {base!r}, "platform": "linux-64", "get": {{}}}}))
"""


def test_the_environment_pins_the_tested_versions():
    environment = yaml.safe_load((REPOSITORY / "rules/envs/qkdcore.yaml").read_text())
    pins = environment["dependencies"][-1]["pip"]
    assert {"numpy", "python-flint"} < {pin.partition("==")[0] for pin in pins}
    assert set(pins) < set((REPOSITORY / ".ci/constraints.txt").read_text().splitlines())


@pytest.mark.slow
def test_under_conda_jobs_run_the_planned_code_in_the_environments_python(tmp_path, baseline):
    project = Project.create(tmp_path / "lab", small_config("a"), {"mismatch/a.csv": active_table(0.18)})
    base = project.folder / "conda"
    libraries = sysconfig.get_path("purelib")
    project.write("conda/bin/conda", CONDA.format(python=sys.executable, libraries=libraries, base=str(base)))
    project.write("conda/bin/activate", 'source "$1/exports"')
    (base / "bin/conda").chmod(0o755)
    project.environment = {"PATH": f"{base}/bin:{os.environ['PATH']}"}
    assert project.run("-j2", "--sdm", "conda").jobs == STAGES_OF_A_CURVE | PRESENTING
    assert len((project.folder / "started").read_text()) >= len(STAGES_OF_A_CURVE | PRESENTING)
    assert project.rows() == baseline.rows()[:2]
