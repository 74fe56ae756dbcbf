from pathlib import Path

import pytest

from tests.workflow.project import Project, Run, active_table, small_config


@pytest.fixture(scope="session")
def first_run(tmp_path_factory: pytest.TempPathFactory) -> tuple[Project, Run]:
    """Studies a and b, built from scratch in a path with a space. No test may change it."""
    tables = {"mismatch/a.csv": active_table(0.18), "mismatch/b.csv": active_table(0.16)}
    project = Project.create(tmp_path_factory.mktemp("built") / "my lab", small_config("a", "b"), tables)
    return project, project.run()


@pytest.fixture
def baseline(first_run: tuple[Project, Run]) -> Project:
    return first_run[0]


@pytest.fixture
def built(baseline: Project, tmp_path: Path) -> Project:
    """A copy of the baseline to change."""
    return baseline.copy(tmp_path / "built")
