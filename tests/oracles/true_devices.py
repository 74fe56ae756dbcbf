"""The true devices, with Bob's operators for several photons. It shares nothing with the package."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, poisson

PAULI = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
AXES = dict(zip("HDRVAL", [*np.eye(3), *-np.eye(3)], strict=True))
MOST_SENT = 20


def projector(stokes):
    return (np.eye(2) + np.tensordot(stokes, PAULI, 1)) / 2


def ket(stokes):
    return np.linalg.eigh(projector(stokes))[1][:, 1]


def random_axis(rng):
    axis = rng.normal(size=3)
    return axis / np.linalg.norm(axis)


def tilted(stokes, degrees, towards):
    """Turned by a polarizer's angle, which is twice that on the Poincaré sphere."""
    across = towards - stokes * (towards @ stokes)
    return stokes * np.cos(np.radians(2 * degrees)) + across / np.linalg.norm(across) * np.sin(
        np.radians(2 * degrees)
    )


class Output(NamedTuple):
    name: str
    setting: str
    detector: str
    key: bool
    operators: np.ndarray  # [mode]: with which one photon makes it click


@dataclass
class Bob:
    outputs: list  # a detector's slots in the order of time
    settings: dict = field(default_factory=lambda: {"": 1.0})
    dark_count: float = 0.0
    joiner: str = "+"

    def __post_init__(self):
        self.outcomes = [(setting, seen) for setting in self.settings for seen in self._sights(setting)]
        self.names = [self._name(*outcome) for outcome in self.outcomes]
        arms = [{self.outputs[d].key for d in seen} for _, seen in self.outcomes]
        self.kept = np.array([[arm == {is_key} for arm in arms] for is_key in (True, False)])  # in Z, in X

    @property
    def modes(self):
        return len(self.outputs[0].operators)

    def of_setting(self, setting):
        return [d for d, output in enumerate(self.outputs) if output.setting == setting]

    def seen(self, clicks):
        """Each detector shows only its first click."""
        first = {self.outputs[d].detector: d for d in sorted(clicks, reverse=True)}
        return tuple(sorted(first.values()))

    def _sights(self, setting):
        sights = {()}
        for d in self.of_setting(setting):
            sights |= {self.seen([*each, d]) for each in sights}
        return sorted(sights)

    def _name(self, setting, seen):
        silent = f"none_{setting}" if len(self.settings) > 1 else "none"
        return self.joiner.join(self.outputs[d].name for d in seen) or silent

    def with_one_more(self, chances, ways):
        """Adds one photon or dark count, which clicks output d (or None) with the operator ways[d]."""
        result = defaultdict(float)
        for (seen, so_far), (d, operator) in product(chances.items(), ways.items()):
            result[seen if d is None else self.seen([*seen, d])] += np.kron(so_far, operator)
        return result

    def with_dark_counts(self, setting, chances):
        """From the clicks of the light in one setting to [outcome]."""
        for d in self.of_setting(setting):
            chances = self.with_one_more(chances, {d: self.dark_count, None: 1 - self.dark_count})
        nothing = 0 * next(iter(chances.values()))
        return np.array([chances.get(seen, nothing) * (own == setting) for own, seen in self.outcomes])

    def povm(self, photons):
        """[outcome], on photons[s] photons in mode s. They are measured one by one, in a symmetric state."""
        symmetric, total = reduce(np.kron, map(_symmetric_states, photons)), 0
        for setting, chance in self.settings.items():
            chances = {(): np.array([[chance + 0j]])}
            for mode in np.repeat(np.arange(self.modes), photons):
                ways = {d: self.outputs[d].operators[mode] for d in self.of_setting(setting)}
                chances = self.with_one_more(chances, ways | {None: np.eye(2) - sum(ways.values())})
            reduced = {seen: symmetric.T @ operator @ symmetric for seen, operator in chances.items()}
            total = total + self.with_dark_counts(setting, reduced)
        return total

    def povms(self, most_photons):
        """For every way in which up to so many photons can arrive, from the vacuum on."""
        occupations = product(range(most_photons + 1), repeat=self.modes)
        return [self.povm(photons) for photons in occupations if sum(photons) <= most_photons]


def _symmetric_states(photons):
    states = np.zeros((2**photons, photons + 1))
    for index in range(2**photons):
        states[index, index.bit_count()] = 1
    return states / np.sqrt(states.sum(axis=0))


def bb84_receiver(scheme, operators, z, dark_count):
    """`operators` holds the [mode] operators of H, V, D and A, without a splitter's share."""
    if scheme == "active":
        places = zip("HVDA", "ZZXX", ("H/D", "V/A") * 2, operators, strict=True)
        outputs = [Output(name, basis, at, basis == "Z", each) for name, basis, at, each in places]
        return Bob(outputs, {"Z": z, "X": 1 - z}, dark_count, joiner="")
    places = zip("HVDA", (z, z, 1 - z, 1 - z), operators, strict=True)
    outputs = [Output(name, "", name, name in "HV", share * each) for name, share, each in places]
    return Bob(outputs, dark_count=dark_count, joiner="")


def swapping(bob):
    """An active receiver whose two detectors change places in half of the rounds."""
    swapped = []
    for d, output in enumerate(bob.outputs):
        other = bob.outputs[d ^ 1]
        ratio = np.trace(other.operators, axis1=1, axis2=2) / np.trace(output.operators, axis1=1, axis2=2)
        operators = output.operators * ratio[:, None, None]
        swapped.append(Output(f"{output.name}s", f"{output.setting}s", other.detector, output.key, operators))
    settings = {name + suffix: chance / 2 for suffix in ("", "s") for name, chance in bob.settings.items()}
    return Bob([*bob.outputs, *swapped], settings, bob.dark_count, bob.joiner)


def stated_receiver(section):
    """The receiver that a scenario's section describes, whose polarizations are names or Stokes vectors."""
    efficiency = {name: np.atleast_1d(row)[:, None, None] for name, row in section["efficiency"].items()}
    dark_count = section.get("dark_count", 0.0)
    if section["scheme"] != "custom":
        rows = [*efficiency.values()] * (4 // len(efficiency))
        optics = section["optics"] if isinstance(section.get("optics"), dict) else {}
        operators = [
            row * projector(stokes_of(optics.get(name, name))) for name, row in zip("HVDA", rows, strict=True)
        ]
        bob = bb84_receiver(section["scheme"], operators, section["key_basis_probability"], dark_count)
        return swapping(bob) if section.get("swap_detectors") else bob
    outputs = [
        Output(
            name,
            each.get("setting", ""),
            detector := each.get("detector", name),
            each.get("key", False),
            each.get("share", 1)
            * efficiency[name if name in efficiency else detector]
            * projector(stokes_of(each["sees"])),
        )
        for name, each in section["outputs"].items()
    ]
    return Bob(outputs, section.get("settings", {"": 1.0}), dark_count)


def stokes_of(polarization):
    return AXES[polarization] if isinstance(polarization, str) else np.array(polarization["stokes"])


@dataclass
class Alice:
    kets: dict
    sending: np.ndarray  # [intensity, state]
    photon_numbers: dict  # intensity → P(m)
    key_bases: int
    makes_key: np.ndarray  # [intensity]


def _photon_numbers(intensity, attenuation_db):
    photons = np.arange(MOST_SENT)
    if "mean_photons" in intensity:
        return poisson.pmf(photons, intensity["mean_photons"])
    emitted = intensity.get("photon_numbers", [0, 1])
    return binom.pmf(photons[:, None], range(len(emitted)), 10 ** (-attenuation_db / 10)) @ emitted


def stated_source(section, true_stokes=None):
    stokes = true_stokes or {name: stokes_of(each) for name, each in section["states"].items()}
    intensities = section.get("intensities", {"single": {}})
    checks, uneven = len(stokes) - 2, section.get("state_probabilities", {})
    sending = []
    for each in intensities.values():
        z = each.get("key_basis_probability", section["key_basis_probability"])
        states = [
            uneven.get(x, 0.5) * z if x in "HV" else uneven.get(x, 1 / checks) * (1 - z) for x in stokes
        ]
        sending.append(each.get("probability", 1) * np.array(states))
    return Alice(
        {name: ket(each) for name, each in stokes.items()},
        np.array(sending),
        {name: _photon_numbers(each, section.get("attenuation_db", 0)) for name, each in intensities.items()},
        2 if section.get("key_bases") == "both" else 1,
        np.array([each.get("makes_key", True) for each in intensities.values()]),
    )
