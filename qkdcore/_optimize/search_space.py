"""The free parameters of an optimization, as coordinates in which equal steps matter about equally."""

import math
from dataclasses import dataclass

import numpy as np

from qkdcore._errors import InputError
from qkdcore._model.balls import Floats
from qkdcore._model.pairs import Pairs
from qkdcore._model.parts import part_count
from qkdcore._model.scenario import Scenario
from qkdcore._optimize.parameters import Parameter
from qkdcore._remarks import FreeKey
from qkdcore._run_size import with_rounds_for_key

_DEFAULT_RANGES = {
    "mean_photons": (1e-4, 3.0),
    "probability": (1e-4, 1.0),
    "key_basis_probability": (0.01, 0.999),
    "test_fraction": (0.0, 0.5),
    "attenuation_db": (0.0, 40.0),
    "pairs_per_round": (1e-5, 1.0),
    "monitor_share": (0.01, 0.99),
}
_SHARES = ("key_basis_probability", "monitor_share")  # their coordinate is the logarithm of the odds
_SPLITTERS = {"active": _SHARES[0], "passive": _SHARES[0], "time_bin": _SHARES[1]}
_EDGE = 1e-6  # how close the search comes to 0 and 1, where records vanish and take their gradient along
_DIGITS = 4
_DB = 10 / math.log(10)  # of a factor e
_BRIGHT_SIGNAL = 0.5  # a customary start with a dimmer signal attenuates a listed source by as much
_DECOY_BASIS = 0.2  # an intensity that makes no key serves mostly to test the check basis


def default_free_keys(scenario: Scenario) -> tuple[FreeKey, ...]:
    source, scheme = scenario.source, scenario.receiver.scheme
    if isinstance(source, Pairs):  # nobody chooses a state, so only the splitters can favour a basis
        parameters = [Parameter("source", "pairs_per_round")]
        splitters = {"alice": source.station.scheme, "receiver": scheme}
    else:
        parameters = _source_parameters(scenario)
        splitters = {"receiver": scheme} if scheme == "active" else {}
    if part_count(scenario) == 1:  # with both bases, a sample or none makes another protocol
        parameters.append(Parameter("finite", "test_fraction"))
    parameters += [
        Parameter(side, _SPLITTERS[each]) for side, each in splitters.items() if each in _SPLITTERS
    ]
    return tuple(_default_key(each, scenario) for each in parameters if each.applies_to(scenario))


def _source_parameters(scenario: Scenario) -> list[Parameter]:
    intensities = scenario.source.intensities
    lasers = sorted((i for i in intensities if i.mean_photons), key=lambda i: sum(i.mean_photons or ()))
    weakest = lasers[0] if lasers and len(intensities) > 1 else None
    if weakest and len(lasers) == 1 and any(weakest.mean_photons or ()):
        weakest = None
    parameters = [
        Parameter("source", "mean_photons", i.name)
        for i in intensities
        if i.mean_photons and i is not weakest
    ]
    parameters += [Parameter("source", "probability", i.name) for i in intensities if len(intensities) > 1]
    apart = [i for i in intensities if i.has_own_basis or not i.makes_key]
    if len(apart) < len(intensities):
        parameters.append(Parameter("source", "key_basis_probability"))
    parameters += [Parameter("source", "key_basis_probability", i.name) for i in apart]
    return [*parameters, Parameter("source", "attenuation_db")]


def can_be_free(key: str) -> bool:
    return Parameter.parse(key).name in _DEFAULT_RANGES


def _default_key(parameter: Parameter, scenario: Scenario) -> FreeKey:
    low, high = _DEFAULT_RANGES[parameter.name]
    if scenario.finite and parameter.name == "key_basis_probability" and parameter.intensity:
        # An intensity that is sent in one basis only may stay so.
        low, high = min(low, parameter.read(scenario)), max(high, parameter.read(scenario))
    return FreeKey(parameter.key, low, high)


def _coordinate(name: str, value: float) -> float:
    if name == "attenuation_db":
        return value / _DB
    if name in ("mean_photons", "pairs_per_round", "test_fraction"):
        return math.log(max(value, _EDGE))
    value = min(max(value, _EDGE), 1 - _EDGE)
    return math.log(value if name == "probability" else value / (1 - value))


def _value(name: str, coordinate: float) -> float:
    if name == "attenuation_db":
        return coordinate * _DB
    return 1 / (1 + math.exp(-coordinate)) if name in _SHARES else math.exp(coordinate)


@dataclass(frozen=True)
class SearchSpace:
    start: Scenario
    free: tuple[FreeKey, ...]

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter.parse(free.key) for free in self.free]

    @property
    def bounds(self) -> list[tuple[float, float]]:
        pairs = zip(self.parameters, self.free, strict=True)
        return [(_coordinate(s.name, free.low), _coordinate(s.name, free.high)) for s, free in pairs]

    def holds(self, scenario: Scenario) -> bool:
        return all(
            f.low <= s.read(scenario) <= f.high for s, f in zip(self.parameters, self.free, strict=True)
        )

    def coordinates(self, values: list[float]) -> Floats:
        raw = [
            _coordinate(parameter.name, value)
            for parameter, value in zip(self.parameters, values, strict=True)
        ]
        return np.clip(raw, *np.transpose(self.bounds))

    def given(self) -> Floats:
        return self.coordinates([parameter.read(self.start) for parameter in self.parameters])

    def customary(self, signal: float, basis: float, fall: float = 5.0) -> Floats:
        """A bright signal in most rounds; each further intensity is dimmer and rarer by the factor `fall`."""
        intensities = self.start.source.intensities
        order = [
            i.name
            for i in sorted(intensities, key=lambda i: (not i.makes_key, -sum(i.mean_photons or (1e9,))))
        ]
        decoys = [i.name for i in intensities if not i.makes_key]
        values = []
        for parameter in self.parameters:
            rank = order.index(parameter.intensity) if parameter.intensity else 0
            usual = {
                "mean_photons": signal / fall**rank,
                "probability": (1 - 1 / fall) / fall**rank,
                "pairs_per_round": signal / 10,
                "monitor_share": 1 - basis,
                "test_fraction": 0.0,
                "attenuation_db": _DB * math.log(_BRIGHT_SIGNAL / signal),
            }
            values.append(usual.get(parameter.name, _DECOY_BASIS if parameter.intensity in decoys else basis))
        return self.coordinates(values)

    def with_sample(self, coordinates: Floats, fraction: float) -> Floats:
        changed = coordinates.copy()
        for index, (parameter, (low, high)) in enumerate(zip(self.parameters, self.bounds, strict=True)):
            if parameter.name == "test_fraction":
                changed[index] = np.clip(_coordinate(parameter.name, fraction), low, high)
        return changed

    def scenario(self, coordinates: Floats, rounded: bool = False) -> Scenario:
        scenario, shares = self.start, {}
        for parameter, free, coordinate in zip(self.parameters, self.free, coordinates.tolist(), strict=True):
            value = _value(parameter.name, coordinate)
            if parameter.name == "probability":
                shares[parameter] = value, max(free.low, _EDGE), free.high
                continue
            if rounded:
                value = min(max(self._settable(parameter, value), free.low), free.high)
            scenario = parameter.write(scenario, value)
        for parameter, value in self._probabilities(shares, rounded).items():
            scenario = parameter.write(scenario, value)
        return with_rounds_for_key(scenario)

    def _settable(self, parameter: Parameter, value: float) -> float:
        """In a finite run, what is next to never done is not done. An endless run learns from it anyway."""
        if parameter.name == "test_fraction" and self.start.source.both_bases:
            return _round(value)  # no sample at all would be another protocol
        if self.start.finite and parameter.name in ("test_fraction", "key_basis_probability"):
            return float(round(value)) if min(value, 1 - value) < 10 * _EDGE else _round(value)
        return _round(value)

    def _probabilities(
        self, shares: dict[Parameter, tuple[float, float, float]], rounded: bool
    ) -> dict[Parameter, float]:
        """Free ones share what the others leave, within their ranges. To a lone one the others give way."""
        everyone = [Parameter("source", "probability", i.name) for i in self.start.source.intensities]
        others = {parameter: parameter.read(self.start) for parameter in everyone if parameter not in shares}
        if not shares or len(everyone) == 1:
            return {}
        weights, lows, highs = np.array(list(shares.values())).T
        if len(shares) == 1:
            value = float(
                np.clip(_round(weights[0]) if rounded else weights[0], lows[0], min(highs[0], 1 - _EDGE))
            )
            return dict.fromkeys(shares, value) | {
                s: p * (1 - value) / sum(others.values()) for s, p in others.items()
            }
        left = 1 - sum(others.values())
        if not lows.sum() - 1e-9 <= left <= highs.sum() + 1e-9:
            raise InputError(
                f"optimize: the free probabilities must add up to {left:g}, which their ranges rule out."
            )
        left = float(np.clip(left, lows.sum(), highs.sum()))
        from scipy.optimize import brentq  # slow to import, and every rate loads this module

        scale = brentq(
            lambda s: np.clip(weights * math.exp(s), lows, highs).sum() - left, -30, 30, xtol=1e-15
        )
        values = np.clip(weights * math.exp(scale), lows, highs)
        if rounded:
            tidy = np.array([_round(value) for value in values])
            tidy[values.argmax()] = round(tidy[values.argmax()] + left - tidy.sum(), 12)
            values = tidy if ((lows <= tidy) & (tidy <= highs)).all() else values
        return dict(zip(shares, values.tolist(), strict=True))

    def values(self, scenario: Scenario) -> dict[str, float]:
        """Of every free key, and of the probabilities that gave way; uneven states have a key each."""
        values: dict[str, float] = {}
        gave_way = [Parameter("source", "probability", i.name) for i in scenario.source.intensities]
        for parameter in dict.fromkeys(
            self.parameters + [s for s in gave_way if s.read(scenario) != s.read(self.start)]
        ):
            means = [i.mean_photons for i in scenario.source.intensities if i.name == parameter.intensity]
            if parameter.name == "mean_photons" and len(set(means[0] or ())) > 1:
                values |= {
                    f"{parameter.key}.{x}": m
                    for x, m in zip(scenario.source.states, means[0] or (), strict=True)
                }
            else:
                values[parameter.key] = parameter.read(scenario)
        return values


def _round(value: float) -> float:
    """To digits that a lab can set; near 1, those of the distance from it."""
    return round(1 - _round(1 - value), 12) if 0.9 < value < 1 else float(f"{value:.{_DIGITS}g}")
