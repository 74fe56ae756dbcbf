"""A check needs no analysis, and no proof needs advice."""

from qkdcore._workflow.planning.code import reachable_files
from qkdcore._workflow.planning.layout import PACKAGE


def reached(*files):
    return {file.relative_to(PACKAGE).parts[0] for file in reachable_files(*files)}


def test_the_sentences_of_a_check_need_only_the_model_and_the_checker():
    helpers = [PACKAGE / name for name in ("_observations.py", "_tallies.py", "_run_size.py")]
    folders = reached(*(PACKAGE / "_caveats").glob("*.py"), *helpers)
    assert {name for name in folders if not name.endswith(".py")} == {"_caveats", "_checker", "_model"}


def test_no_proof_length_or_check_imports_advice():
    assert "_advice" not in reached(
        *(PACKAGE / f"_pipeline/{name}.py" for name in ("certify", "length", "verify"))
    )
