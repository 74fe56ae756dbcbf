"""The checker takes any register of Alice's. The same attack problem, written on a larger one or with a
rectangular key map, has the same certified rate."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import qkdcore
from qkdcore._checker import space
from qkdcore._checker.check import check
from qkdcore._model.balls import balls
from qkdcore._store import read_certificate
from tests.support.drawn_devices import LASER, scenario_of

# Passive, as an active receiver's witness of errors is about a qubit.
RECEIVER = {"scheme": "passive", "efficiency": {"H": 0.7, "V": 0.6, "D": 0.65, "A": 0.7}, "dark_count": 1e-3}


@pytest.fixture(scope="module", params=["rate", "plan"])
def certificate(request, tmp_path_factory):
    scenario = scenario_of(RECEIVER, rng=np.random.default_rng(0), intensities=LASER)
    if request.param == "rate":
        del scenario["finite"]
    path = tmp_path_factory.mktemp("registers") / "honest.h5"
    assert qkdcore.key_rate(scenario, certificate=path).key_rate > 0
    return read_certificate(path).certificate


def check_with(monkeypatch, certificate, rewrite):
    """With rewrite(register) in place of the register of one photon."""

    def describe(*arguments):
        alice = honest(*arguments)
        quantum, *others = alice.sectors
        return replace(alice, sectors=(replace(quantum, register=rewrite(quantum.register)), *others))

    honest = space.describe_alice
    with monkeypatch.context() as patch:
        patch.setattr(space, "describe_alice", describe)
        return check(certificate)


def with_two_rows(minorant):
    """The tangent at σ ⊗ |0⟩⟨0|, where the new index stands between the key bit and Bob's state. On the empty
    second row, any tangent will do."""
    d = len(minorant.whitener)
    order = np.arange(4 * d).reshape(2, 2, d).swapaxes(0, 1).ravel()
    parts = {"log_pinched": np.array([block_diag(half, np.eye(d)) for half in minorant.log_pinched])}
    if hasattr(minorant, "spectrum"):
        parts["spectrum"] = np.append(minorant.spectrum, np.ones(2 * d))
        parts["eigenvectors"] = block_diag(minorant.eigenvectors, np.eye(2 * d))[order]
    else:
        parts["log_state"] = block_diag(minorant.log_state, np.zeros((2 * d, 2 * d)))[np.ix_(order, order)]
    return replace(minorant, **parts)


def test_a_key_map_with_a_second_row_proves_the_same_rate(certificate, monkeypatch):
    def into_row(row):
        return lambda register: replace(register, key_maps=register.key_maps * balls(np.eye(2)[row][:, None]))

    wider = replace(certificate, minorants=tuple(map(with_two_rows, certificate.minorants)))
    rate = check(certificate).key_rate
    assert check_with(monkeypatch, wider, into_row(0)).key_rate == pytest.approx(rate, rel=1e-12)
    with pytest.raises(qkdcore.CertificationError, match="exceed the objective"):
        check_with(monkeypatch, wider, into_row(1))
    with pytest.raises(qkdcore.CertificationError, match="wrong size"):
        check_with(monkeypatch, certificate, into_row(0))


# An isometry into four dimensions, and the projector on what it leaves out. Both are exact in doubles.
ISOMETRY = np.array([[1, 1], [1, -1], [1, 1], [1, -1]]) / 2
OUTSIDE = np.eye(4) - ISOMETRY @ ISOMETRY.T


def embedded(register):
    """One more probe says that Alice's state has no weight outside."""
    inward = balls(ISOMETRY)
    return replace(
        register,
        operators=inward @ register.operators @ inward.T,
        key_maps=register.key_maps @ inward.T,
        probes=np.array([*ISOMETRY @ register.probes @ ISOMETRY.T, OUTSIDE]),
        marginal=tuple(np.append(end, balls([0.0])) for end in register.marginal),
    )


def test_a_register_of_four_dimensions_proves_the_same_rate(certificate, monkeypatch):
    def with_price_outside(price):
        y = dict(certificate.multipliers)
        probes = len(y["marginal"])
        y["marginal"] = np.append(y["marginal"], price)
        y["balance"] = np.pad(y["balance"].reshape(-1, probes), [(0, 0), (0, 1)]).ravel()
        if "couplings" in y:
            y["couplings"] = ISOMETRY @ y["couplings"] @ ISOMETRY.T
        return replace(certificate, multipliers=y)

    rate = check(certificate).key_rate
    assert check_with(monkeypatch, with_price_outside(-1e3), embedded).key_rate == pytest.approx(
        rate, rel=1e-12
    )
    with pytest.raises(qkdcore.CertificationError, match="exceed the objective"):
        check_with(monkeypatch, with_price_outside(1e3), embedded)
