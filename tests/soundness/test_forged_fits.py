"""Observations that no state can produce, by a hair. Multipliers far along the ray that shows this prove any
rate, and the stored example nearly fits. Such a certificate passes its check, and must still be rejected."""

from dataclasses import replace

import numpy as np
import pytest
from flint import arb, ctx

import qkdcore
from qkdcore._checker.check import check
from qkdcore._checker.examples import Shown
from qkdcore._checker.space import build_space
from qkdcore._model.evidence import gather_evidence
from qkdcore._observations import observe
from qkdcore._store import read_certificate, write_certificate
from tests.oracles.entangled import many_photons, perfect_pairs
from tests.support.pair_games import counted_pairs, pair_scenario, pair_table, stated_link
from tests.support.sampled_counts import draw_run, write_run

LINK = {
    "receiver": {"scheme": "active", "efficiency": {"H/D": 0.9, "V/A": 0.8}},
    "channel": {"transmission": 0.7, "depolarization": 0.24},  # too noisy for any key
}
CLAIM = 0.12  # bits per round, of the 0.149 that are kept
# Bob cannot tell Alice's basis: P(o | H) + P(o | V) − P(o | D) − P(o | A) = 0 for every state.
NO_SIGNAL = np.array([1, 1, -1, -1])


def stored(scenario, folder):
    assert qkdcore.key_rate(scenario, certificate=folder / "honest.h5").key_rate == 0
    return read_certificate(folder / "honest.h5").certificate


@pytest.fixture(scope="module")
def of_counts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("counts")
    table = write_run(folder / "counts.csv", draw_run(LINK, 10**18))
    return stored({"receiver": LINK["receiver"], "counts": {"file": str(table)}}, folder)


@pytest.fixture(scope="module")
def of_a_cutoff(tmp_path_factory):
    return stored(LINK | {"analysis": {"method": "cutoff", "photons": 1}}, tmp_path_factory.mktemp("cutoff"))


def with_data(certificate, **changes):
    scenario = certificate.scenario
    return replace(certificate, scenario=replace(scenario, data=replace(scenario.data, **changes)))


def assert_checked_but_rejected(certificate, event, ray, folder):
    """The ray is the whole proof: each entropy is bounded by 0, and the marginal leaves a little room."""
    multipliers = {name: np.zeros_like(values) for name, values in certificate.multipliers.items()}
    multipliers["marginal"] -= 1e-9
    multipliers["events"][:, event] = ray
    minorants = tuple(replace(each, whitener=0 * each.whitener) for each in certificate.minorants)
    forged = replace(certificate, multipliers=multipliers, minorants=minorants)
    proven = check(forged)
    assert proven.key_rate > 0.03 and not proven.contradiction
    write_certificate(folder / "forged.h5", forged, proven, observe(forged.scenario))
    with pytest.raises(qkdcore.CertificationError, match="any state fits"):
        qkdcore.verify(folder / "forged.h5")


@pytest.mark.parametrize("hair", [1e-6, 1e-9, 1e-12, 1e-30])
def test_a_cutoff_gains_nothing_from_a_resend_that_it_forbids(hair, of_a_cutoff, tmp_path):
    """One photon gives no double click, so that cell takes any multiplier."""
    resending = with_data(of_a_cutoff, resend_probability=hair, resend_photons=2)
    observations = observe(resending.scenario)
    event = observations.events.index("HV")
    assert_checked_but_rejected(resending, event, CLAIM / observations.lower[:, event].sum(), tmp_path)


def ends_nearest_to_no_signal(certificate, event):
    evidence = gather_evidence(certificate.scenario)
    return np.where(NO_SIGNAL > 0, evidence.lower[:, event], evidence.upper[:, event])


def signalling(certificate, event, hair):
    """Counts whose intervals for one event end a hair beyond the example, and by how much they signal."""
    evidence, counts = gather_evidence(certificate.scenario), certificate.scenario.data
    outcome = evidence.table.layout.names.index(counts.outcomes[event])
    with ctx.workprec(256):
        shown = Shown(build_space(certificate, evidence)).causes[0, :, outcome]
        aims = np.array([arb(p) for p in shown]) + NO_SIGNAL * hair
        clicks = np.array(counts.clicks, object)
        for _ in range(3):
            moves = (aims - ends_nearest_to_no_signal(certificate, event)) * counts.sent
            clicks[:, event] += [round(float(move)) for move in moves]
            certificate = with_data(certificate, clicks=tuple(map(tuple, clicks)))
        return certificate, float(ends_nearest_to_no_signal(certificate, event).dot(NO_SIGNAL))


@pytest.mark.parametrize("hair", [1e-6, 1e-9, 1e-12])
def test_a_table_gains_nothing_from_a_signal_that_no_state_sends(hair, of_counts, tmp_path):
    certificate, signal = signalling(of_counts, 0, hair)
    assert_checked_but_rejected(certificate, 0, NO_SIGNAL * CLAIM / signal, tmp_path)


def test_a_table_gains_nothing_from_a_signal_that_is_too_small_for_a_double(of_counts, tmp_path):
    tables = {event: signalling(of_counts, event, 1e-18) for event in (0, 1, 3, 4)}  # the single clicks
    # The example's own rounding may outweigh the hair.
    tables = {event: (certificate, signal) for event, (certificate, signal) in tables.items() if signal > 0}
    assert tables
    for event, (certificate, signal) in tables.items():
        assert_checked_but_rejected(certificate, event, NO_SIGNAL * CLAIM / signal, tmp_path)


DARK = 2**-7


@pytest.fixture(scope="module")
def of_pairs(tmp_path_factory):
    """One perfect pair in each round, between lossless stations. Only Bob has dark counts."""
    folder = tmp_path_factory.mktemp("pairs")
    lossless = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 1.0), "key_basis_probability": 0.5}
    scenario = pair_scenario(lossless, lossless | {"dark_count": DARK})
    link = stated_link(scenario)
    # A few rounds show that her logger keeps multiple clicks.
    others = np.outer(many_photons(link.alice, np.eye(2) / 2, 2), many_photons(link.bob, np.diag([1, 0]), 1))
    statistics = perfect_pairs(link, 1) + 1e-3 * others
    table = pair_table(link, np.round(1e17 * statistics.clip(0)))
    qkdcore.key_rate(counted_pairs(scenario, table, folder), certificate=folder / "honest.h5")
    return read_certificate(folder / "honest.h5").certificate


@pytest.mark.parametrize("hair", [1e-6, 1e-12])
def test_an_entangled_link_gains_nothing_from_too_few_dark_counts(hair, of_pairs, tmp_path):
    """With the dark count d, every state has d P(H, H) ≤ (1 − d) P(H, HV)."""
    certificate, counts = of_pairs, of_pairs.scenario.data
    events, factors = [counts.outcomes.index(name) for name in ("H", "HV")], np.array([DARK, DARK - 1])

    def signal():
        evidence = gather_evidence(certificate.scenario)
        with ctx.workprec(256):
            return float(factors.dot([evidence.lower[0, events[0]], evidence.upper[0, events[1]]]))

    clicks = np.array(counts.clicks, object)
    for _ in range(3):
        clicks[0, events[1]] -= round((hair - signal()) * sum(counts.sent) / (1 - DARK))
        certificate = with_data(certificate, clicks=tuple(map(tuple, clicks)))
    ray = np.outer(np.eye(len(clicks))[0], factors) * 2 ** np.floor(np.log2(CLAIM / signal()))
    assert_checked_but_rejected(certificate, events, ray, tmp_path)
