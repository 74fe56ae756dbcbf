"""The simulated entangled link: the exact joint probability of Alice's and Bob's outcomes.

Each pair is (|HH⟩ + |VV⟩) ÷ √2. Bob's photon is turned and depolarized, and each photon is lost on its own.
On each side, all light of a round is in one mode: the signal's, or else a uniformly chosen one.
"""

from itertools import product

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, mix, real_part, traces
from qkdcore._model.channel import survivals
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.detection import Seen
from qkdcore._model.layout import Layout
from qkdcore._model.operators import outcomes_from_silences, outputs_in_sets, setting_chances
from qkdcore._model.optics import click_operators
from qkdcore._model.pairs import Pairs
from qkdcore._model.polarization import QUBIT
from qkdcore._model.scenario import Channel, Receiver

_exp = np.frompyfunc(arb.exp, 1, 1)


def simulate_pairs(receiver: Receiver, channel: Channel, source: Pairs) -> Seen:
    assert channel.alice is not None
    alice, identity = source.station, balls(np.eye(QUBIT))
    hers = _detected(alice, channel.alice)
    his = [_before_channel(channel, each) for each in _detected(receiver, channel)]
    expand_hers = outcomes_from_silences(alice.layout, alice.dark_count)[list(source.order)]
    expand_his = outcomes_from_silences(receiver.layout, receiver.dark_count)
    moments = []
    for t_alice, t_bob in np.broadcast(survivals(alice, channel.alice), survivals(receiver, channel)):
        by_modes = (
            _both_silent(source, identity - a * t_alice, identity - b * t_bob) for a, b in product(hers, his)
        )
        silent = np.asarray(sum(by_modes)) / (len(hers) * len(his))
        moments.append(_with_vetoes(receiver, source, mix(expand_hers.T, mix(expand_his.T, silent.T).T)))
    return Seen(*map(np.array, zip(*moments, strict=True)))


def _detected(station: Receiver, arm: Channel) -> list[Balls]:
    """Per mode, [S]: Σ_{d∈S} E(d, s), with which one photon is detected in the set S."""
    modes = station.modes if arm.signal_mode is None else (station.modes[arm.signal_mode],)
    members = balls(outputs_in_sets(station.layout)).T
    return [mix(members, click_operators(station.layout, column)) for column in modes]


def _before_channel(channel: Channel, operators: Balls) -> Balls:
    """E → Rᵀ ((1 − ω) E + ω Tr E ÷ 2) R, for the misalignment R and the depolarization ω."""
    sine, cosine = (arb(channel.misalignment_deg) / 180).sin_cos_pi()
    turn, noise = np.array([[cosine, -sine], [sine, cosine]]), arb(channel.depolarization)
    mixed = np.multiply.outer(np.trace(operators, axis1=1, axis2=2), balls(np.eye(QUBIT) / QUBIT))
    return np.asarray(turn.T @ (operators * (1 - noise) + mixed * noise) @ turn)


def _both_silent(source: Pairs, hers: Balls, his: Balls) -> Balls:
    """[S of Alice, S of Bob]: that neither set detects a photon, where one goes undetected with A and with B.

    Poisson pairs give exp(−μ (1 − Tr AᵀB ÷ 2)). Thermal ones are two squeezed vacua with λ = μ ÷ 2 pairs
    each, and give 1 ÷ det(1 + λ − λ AᵀB).
    """
    mean, overlaps = balls(source.pairs_per_round), traces(hers.swapaxes(1, 2), his)
    if not source.is_thermal:
        return np.asarray(_exp((overlaps / QUBIT - 1) * mean))
    each = mean / QUBIT
    determinants = np.outer(
        *(real_part(m[:, 0, 0] * m[:, 1, 1] - m[:, 0, 1] * m[:, 1, 0]) for m in (hers, his))
    )
    return np.asarray(1 / (determinants * each**2 - overlaps * (each * (1 + each)) + (1 + each) ** 2))


def _with_vetoes(receiver: Receiver, source: Pairs, joint: Balls) -> tuple[Balls, Balls, arb]:
    """A click on either side vetoes that side's L rounds on both. A round is live if none of those has
    one."""
    stations = receiver, source.station
    layouts, offs = [each.layout for each in stations], [off_rounds(each, source) for each in stations]
    own = [joint.sum(axis=0), joint.sum(axis=1)[np.argsort(source.order)]]  # each side's outcomes
    quiet = [_no_click(layout) for layout in layouts]
    both_quiet = np.outer(quiet[1][list(source.order)], quiet[0])
    longer = int(np.argmax(offs))
    live = joint[both_quiet != 0].sum() ** min(offs) * own[longer][quiet[longer] != 0].sum() ** (
        max(offs) - min(offs)
    )
    followed = [
        1 - chances[_spares_other_arm(station.layout, in_key_arm)].sum() ** off
        if station.dead_time_ns
        else arb(0)
        for station, chances, off in zip(stations, own, offs, strict=True)
        for in_key_arm in (True, False)[: len(source.key_bases)]
    ]
    return (joint * live + both_quiet * (1 - live))[None], np.array(followed), arb(0)


def _no_click(layout: Layout) -> Balls:
    """[o]: the probabilities of a silenced station's outcomes."""
    chances = setting_chances(layout)
    return np.array([arb(0) if outcome.clicks else chances[outcome.setting] for outcome in layout.outcomes])


def _spares_other_arm(layout: Layout, in_key_arm: bool) -> list[bool]:
    return [all(layout.outputs[d].key == in_key_arm for d in outcome.clicks) for outcome in layout.outcomes]
