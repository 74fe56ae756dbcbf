"""Four detectors that go dead one by one, simulated click by click. It shares nothing with the package.

A set of detectors is a number, with one bit for each.
"""

from dataclasses import dataclass

import numpy as np

H, V, D, A = DETECTORS = 1, 2, 4, 8
KEY_ARM, CHECK_ARM = H | V, D | A
NAMES = [
    "".join(name for bit, name in enumerate("HVDA") if fired >> bit & 1) or "none" for fired in range(16)
]


def one_photon(rng, states, key_share):
    """[round]: the detector that a photon reaches behind a splitter. `states` counts H, V, D, A from 0."""
    arm = (rng.random(len(states)) >= key_share).astype(int)
    return 1 << np.where(arm == states // 2, states, 2 * arm + rng.integers(2, size=len(states)))


@dataclass
class Clicks:
    fired: np.ndarray  # [round], vetoed or not
    left_charge: np.ndarray  # [round]
    dead_rounds: int
    elsewhere: np.ndarray | int = 0  # [round]: the clicks of another station, which veto this one too

    def _within_dead_time(self, marks, direction):
        shifts = range(direction, direction * (self.dead_rounds + 1), direction)
        padded = np.pad(marks, self.dead_rounds)
        return np.any([np.roll(padded, shift) for shift in shifts], axis=0)[
            self.dead_rounds : -self.dead_rounds
        ]

    @property
    def seen(self):
        """What the table shows: nothing in the rounds after any click."""
        return np.where(self._within_dead_time(self.fired | self.elsewhere, 1), 0, self.fired)

    @property
    def is_watched(self):
        """Whether the check arm clicks in the rounds after this one."""
        return self._within_dead_time(self.fired & CHECK_ARM, -1)

    def is_key(self, sent):
        seen = self.seen
        return (sent < 2) & (seen > 0) & (seen & CHECK_ARM == 0)

    def table(self, sent):
        """(intensity, state) → column → count, with both columns of the veto."""
        seen = self.seen
        followed, vetoed = self.is_key(sent) & self.is_watched, np.bitwise_count(self.fired - seen)
        return {
            ("single", state): dict(zip(NAMES, np.bincount(seen[sent == x], minlength=16), strict=True))
            | {"followed": followed[sent == x].sum(), "vetoed_clicks": vetoed[sent == x].sum()}
            for x, state in enumerate("HVDA")
        }


def detect(rng, light, releases, dead_rounds, afterpulse_probability):
    """`light[round]` would fire these detectors if they were live. In `releases[round]` Eve lets a charge of
    each of these come due, if it holds one. A charge that comes due in a dead detector is lost."""
    fired, left_charge = np.zeros(len(light), int), np.zeros(len(light), bool)
    live_from, charges = dict.fromkeys(DETECTORS, 0), dict.fromkeys(DETECTORS, 0)
    members = [[each for each in DETECTORS if each & chosen] for chosen in range(16)]
    busy = np.flatnonzero(light | releases)
    chances = iter(rng.random(int(np.bitwise_count(light | releases).sum())).tolist())
    for now, lit, released in zip(busy.tolist(), light[busy].tolist(), releases[busy].tolist(), strict=True):
        for detector in members[released]:
            if charges[detector]:
                charges[detector] -= 1
                lit |= detector
        for detector in members[lit]:
            if now >= live_from[detector]:
                fired[now] |= detector
                live_from[detector] = now + dead_rounds + 1
                if next(chances) < afterpulse_probability:
                    charges[detector] += 1
                    left_charge[now] = True
    return Clicks(fired, left_charge, dead_rounds)
