"""What the textbook would give for a scenario, to show beside a certified result. It is no security claim."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import ctx

from qkdcore._advice import textbook_formulas as formulas
from qkdcore._advice.textbook_formulas import Basis, Sifted
from qkdcore._advice.textbook_pairs import attack_note, has_two_bases, pair_key
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.pairs import Pairs
from qkdcore._model.photon_numbers import photon_number_range
from qkdcore._model.records import Table
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations, doubles, observe
from qkdcore._tallies import sending_doubles

_NO_CLAIM = (
    "This figure is no security claim. The formula ignores the mismatch of the detectors, all tolerances and "
    "every other flaw of the devices, except where they show as errors or loss."
)


@dataclass(frozen=True)
class Textbook:
    """Where no usual formula applies, there is only the note, which says why."""

    key_rate: float | None  # in bits per round
    key_length: int | None  # under `finite`
    formula: str | None
    note: str


class _NoFormulaError(Exception):
    pass


def textbook_figure(
    scenario: Scenario, observations: Observations | None = None, leak: float | None = None
) -> Textbook:
    """For the scenario's simulated channel or its counts, and under `finite` for its number of rounds.

    A run's `leak`, in bits, takes the place of the expected one.
    """
    correction = scenario.analysis.error_correction_efficiency if leak is None else 0.0
    formula = _of_pairs if isinstance(scenario.source, Pairs) else _of_pulses
    try:
        parts, name, remark = formula(scenario, observations or observe(scenario), correction)
    except _NoFormulaError as reason:
        return Textbook(None, None, None, f"There is no textbook figure, as {reason}.")
    bits = max(sum(max(part, 0.0) for part in parts) - (leak or 0.0), 0.0)
    note = f"{_NO_CLAIM} {remark}" if remark and bits else _NO_CLAIM
    if scenario.finite is None:
        return Textbook(bits, None, name, note)
    return Textbook(math.floor(bits) / scenario.finite.rounds, math.floor(bits), name, note)


class _Applied(NamedTuple):
    bits: list[float]  # for each basis that makes key
    name: str
    remark: str | None = None


def _of_pairs(scenario: Scenario, observations: Observations, correction: float) -> _Applied:
    if not has_two_bases(scenario):
        raise _NoFormulaError("the usual formula needs two bases of two outputs at each station")
    keys = [pair_key(scenario, observations, basis) for basis in range(len(scenario.source.key_bases))]
    name = "Tomamichel et al. (2012)" if scenario.finite else "Koashi and Preskill (2003)"
    bits = [key.secret - correction * key.leak for key in keys]
    return _Applied(bits, f"{name}, for BBM92", attack_note(scenario, keys))


def _of_pulses(scenario: Scenario, observations: Observations, correction: float) -> _Applied:
    bases = _sifted_counts(scenario, observations, scenario.finite.rounds if scenario.finite else 1)
    parts = [_key_of(scenario, bases, basis, correction) for basis in range(len(scenario.source.key_bases))]
    return _Applied([bits for bits, _ in parts], parts[0][1])


def _sifted_counts(scenario: Scenario, observations: Observations, rounds: int) -> list[Basis]:
    """Of the bases Z and X, in a run of this many rounds."""
    source, data, table = scenario.source, scenario.data, observed_table(scenario)
    if len(source.states) != 4:
        raise _NoFormulaError(f"the usual formulas are for four states, and Alice sends {len(source.states)}")
    bits = Table(table.layout, source, SIFTED_CLICKS).members
    if not bits.any(axis=2).all():
        raise _NoFormulaError("the usual formulas need a right and a wrong output for each of Alice's states")
    pulses, events = rounds * sending_doubles(source), len(table.events) - isinstance(data, Counts)
    sent, hidden = np.zeros((2, 2, len(source.intensities)))
    shown = np.zeros((2, len(source.intensities), 2))  # [basis, intensity, right or wrong]
    for row, i, x, _ in table.parts():
        verdicts = np.eye(2, events) if table.is_sifted else bits[x] @ table.members[x, :events].T
        sent[x // 2, i] += pulses[i, x]
        shown[x // 2, i] += pulses[i, x] * (verdicts @ observations.estimate[row, :events])
        if isinstance(data, Counts) and data.key:
            hidden[x // 2, i] += pulses[i, x] * data.key[row] / data.sent[row]
    seen = shown.sum(axis=2)
    error_rates = np.divide(shown[:, :, 1], seen, out=np.full_like(seen, np.nan), where=seen > 0)
    # Undisclosed key rounds have the errors of their sample, or else those of the other basis.
    error_rates = np.nan_to_num(np.where(seen > 0, error_rates, error_rates[::-1]), nan=0.5)
    return list(map(Basis, sent, seen + hidden, (seen + hidden) * error_rates))


def _key_of(scenario: Scenario, bases: list[Basis], basis: int, correction: float) -> tuple[float, str]:
    """The bits that one basis gives, and the name of the formula."""
    source, finite = scenario.source, scenario.finite
    undisclosed = 1 - finite.test_fraction if finite else 1.0
    kept = np.array([undisclosed if each.makes_key else 0.0 for each in source.intensities])
    counts = Sifted(bases[basis], bases[1 - basis], kept, correction)
    if source.is_single_photon:
        name = "Tomamichel et al. (2012)" if finite else "Shor and Preskill (2000)"
        return formulas.single_photons(counts, finite), name
    if decoys := _decoy_sets(scenario, counts):
        means = np.array([np.mean(each.mean_photons or 0.0) for each in source.intensities])
        bits = max(formulas.with_decoys(_only(counts, chosen), means[chosen], finite) for chosen in decoys)
        name = "Lim et al. (2014)" if len(decoys[0]) == 3 else "Rusca et al. (2018)"
        return bits, f"{name}, with Chernoff bounds" if finite else f"{name}, for an endless run"
    if finite:
        raise _NoFormulaError(
            "the usual finite-key formulas need single photons, or a laser with a decoy that is not empty "
            "and is sent in both bases"
        )
    several = _several_photons(scenario)
    bits = formulas.without_decoys(counts, (several[basis], several[1 - basis]))
    return bits, "Gottesman, Lo, Lütkenhaus and Preskill (2004)"


def _decoy_sets(scenario: Scenario, counts: Sifted) -> list[list[int]]:
    """The intensities that a decoy formula can take, brightest first. Any further ones go unused."""
    means = {
        float(np.mean(each.mean_photons)): i
        for i, each in reversed(list(enumerate(scenario.source.intensities)))
        if each.mean_photons and counts.key.sent[i] and counts.check.sent[i]
    }
    falling = sorted(means, reverse=True)
    if len(falling) < 2 or not falling[1]:
        return []
    signal, *middle, weakest = falling
    triples = [[means[signal], means[decoy], means[weakest]] for decoy in middle if decoy + weakest < signal]
    return triples or [[means[signal], means[weakest or middle[-1]]]]


def _only(counts: Sifted, chosen: list[int]) -> Sifted:
    key, check = (Basis(*(column[chosen] for column in basis)) for basis in (counts.key, counts.check))
    return counts._replace(key=key, check=check, kept=counts.kept[chosen])


def _several_photons(scenario: Scenario) -> Floats:
    """[basis, i]: the probability that a pulse holds several photons, and meets Bob in Alice's basis."""
    layout, source = scenario.receiver.layout, scenario.source
    stated = tuple(replace(each, tolerance=0.0, number_tolerances=()) for each in source.intensities)
    exact = replace(source, intensities=stated, patterning=0.0)
    with ctx.workprec(64):
        several = doubles(photon_number_range(exact)[0])[:, :, 2:].sum(axis=2)
    arms = np.zeros(2)
    for output in layout.outputs:
        chance = layout.probabilities[layout.settings.index(output.setting)]
        arms[0 if output.key else 1] += float(chance) * float(output.share)
    by_basis = several.reshape(-1, 2, 2).mean(axis=2).T
    return np.asarray(by_basis * (arms / arms.sum())[:, None])
