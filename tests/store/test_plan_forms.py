"""A plan's file holds a proof for each form of table, and each is checked as strictly as the first."""

import shutil
from dataclasses import replace

import h5py
import pytest
import xarray

import qkdcore
from qkdcore._pipeline.verify import read_verified
from qkdcore._store.certificates import write_proofs
from tests.support.cases import laser_scenario
from tests.support.sampled_counts import draw_run, nested, sift

ROUNDS = 10**10
LINK = laser_scenario("passive", modes=1, finite={"rounds": ROUNDS})


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "plan.h5"
    qkdcore.key_rate(LINK, certificate=path)
    return path


def rewritten(verified, target, others):
    """With a checksum that matches."""
    stored = verified.stored
    write_proofs(
        target, stored.scenario, [stored.certificate, *others], verified.proven, verified.observations
    )
    return target


def test_xarray_opens_every_proof(path):
    with xarray.open_datatree(path) as tree:
        assert tree.attrs["format_version"] == 4
        assert len(tree.children) == len(qkdcore.verify(path).table_forms) - 1 == 3
        assert tree["proof_3"]["score"].own_record.values.tolist() == ["correct", "error", "other"]
        assert not [name for node in tree.subtree for name in node.dims if name.startswith("phony")]


def test_a_missing_proof_is_solved_from_the_plan_alone(path, tmp_path):
    bare = qkdcore.load_plan(rewritten(read_verified(path), tmp_path / "bare.h5", ()))
    whole, runs = qkdcore.load_plan(path), [nested(sift(draw_run(LINK, ROUNDS, seed))) for seed in (1, 2)]
    for run in runs:
        late, stored = bare.length(run, 1e7), whole.length(run, 1e7)
        assert late.key_length == stored.key_length > 0
        assert ["holds no scores" in " ".join(each.notes) for each in (late, stored)] == [True, False]


def raised_score(proof):
    return [replace(proof, scores=proof.scores._replace(key=proof.scores.key + 1e-6))]


def other_order(proof):
    return [replace(proof, plan=replace(proof.plan, renyi_order=proof.plan.renyi_order + 1e-9))]


def other_expectation(proof):
    return [replace(proof, plan=replace(proof.plan, expected=proof.plan.expected * (1 - 1e-12)))]


@pytest.mark.parametrize(
    ("forge", "message"),
    [
        (raised_score, "higher scores"),
        (other_order, "rejected"),
        (other_expectation, "another plan"),
        (lambda proof: [proof, proof], "two sets of scores"),
        (lambda proof: [replace(proof, style="cutoff", classes=())], "cut-off"),
        (lambda proof: [replace(proof, photons=10**6, classes=())], "limit"),
    ],
)
def test_a_forged_proof_for_another_form_is_rejected(forge, message, path, tmp_path):
    verified = read_verified(path)
    forged = rewritten(verified, tmp_path / "forged.h5", forge(verified.stored.others[-1]))
    with pytest.raises(qkdcore.QkdcoreError, match=message):
        qkdcore.verify(forged)


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file.__delitem__("proof_3"),
        lambda file: file.move("proof_3", "proof_9"),
        lambda file: file["proof_1"].attrs.__setitem__("note", "proven"),
        lambda file: file["proof_1"].create_dataset("score_2", data=[1.0]),
    ],
)
def test_a_changed_group_is_rejected(change, path, tmp_path):
    with h5py.File(shutil.copy(path, tmp_path / "plan.h5"), "r+") as file:
        change(file)
    with pytest.raises(qkdcore.CertificationError, match="rejected"):
        qkdcore.load_plan(tmp_path / "plan.h5")
