"""A scenario without one of its flaws, and the keys of a scenario file that make the same change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qkdcore._caveats.sides import NamedSide, named_sides
from qkdcore._model.pairs import Pairs, as_stations
from qkdcore._model.polarization import NAMED, Polarization
from qkdcore._model.scenario import MAX_ROUNDS, Channel, Counts, Scenario

_MORE = 10  # times the rounds


@dataclass(frozen=True)
class Change:
    name: str
    scenario: Scenario
    edits: dict[str, Any]  # by dotted key; None removes the key
    # Other hardware would have counted otherwise, so such a change needs a simulated channel.
    is_hardware: bool = False
    remark: str = ""  # a change that no key of the scenario makes
    station: str = ""  # of an entangled link: whose it changes

    @property
    def is_of_devices(self) -> bool:
        return self.name not in ("rounds", "counts")


@dataclass(frozen=True)
class Gain:
    """What a change gives. Rates are in bits per round."""

    change: Change
    before: float
    key_rate: float | None  # None if the changed scenario is refused
    key_length: int | None = None
    refusal: str = ""

    @property
    def rank(self) -> tuple[float, float]:
        """The relative gain; among those that start from no key, the rate."""
        if self.key_rate is None:
            return -np.inf, 0.0
        if not self.before:
            return (np.inf if self.key_rate else 0.0), self.key_rate
        return self.key_rate / self.before - 1, self.key_rate


_Removal = Callable[[Scenario], Change | None]


def find_changes(scenario: Scenario) -> Iterator[Change]:
    """One for each flaw that the scenario has."""
    if isinstance(scenario.source, Pairs):
        changes = [
            _at_station(scenario, side, remove) for side in named_sides(scenario) for remove in _OF_RECEIVER
        ]
    else:
        changes = [remove(scenario) for remove in (*_OF_RECEIVER, *_OF_SOURCE)]
    return filter(None, [*changes, _few_rounds(scenario)])


def _at_station(scenario: Scenario, side: NamedSide, remove: _Removal) -> Change | None:
    """The change that this station would get as Bob's receiver, under its own keys."""
    source, data = scenario.source, scenario.data
    assert isinstance(source, Pairs)
    if (change := remove(replace(scenario, receiver=side.receiver, data=side.arm or data))) is None:
        return None
    changed, edits = change.scenario, change.edits
    if side.person == "Alice":
        alice, bob = as_stations(changed.receiver, scenario.receiver)
        if isinstance(data, Channel) and isinstance(changed.data, Channel):
            data = replace(data, alice=changed.data)
        edits = {_alices_key(key): value for key, value in edits.items()}
    else:
        alice, bob = as_stations(source.station, changed.receiver)
        data = changed.data
    changed = replace(scenario, source=replace(source, station=alice), receiver=bob, data=data)
    return replace(change, scenario=changed, edits=edits, station=side.person)


def _alices_key(key: str) -> str:
    section, _, rest = key.partition(".")
    return f"alice.{rest}" if section == "receiver" else f"{section}.alice_{rest}"


def rounded(value: float) -> float:
    """Short enough to be copied from a page."""
    return float(f"{value:.4g}")


def _receiver(scenario: Scenario, **fields: Any) -> Scenario:
    return replace(scenario, receiver=replace(scenario.receiver, **fields))


def _source(scenario: Scenario, **fields: Any) -> Scenario:
    return replace(scenario, source=replace(scenario.source, **fields))


def _mismatch(scenario: Scenario) -> Change | None:
    """Every detector gets the efficiency that the key detectors have for the signal, so no light is added."""
    receiver, data, layout = scenario.receiver, scenario.data, scenario.receiver.layout
    listed = np.array(receiver.modes)
    if (listed == listed[:, :1]).all():
        return None
    mode = data.signal_mode if isinstance(data, Channel) else None
    key_columns = {c for c, output in zip(layout.column_of, layout.outputs, strict=True) if output.key}
    cells = np.ix_(range(len(listed)) if mode is None else [mode], sorted(key_columns))
    if not (efficiency := rounded(listed[cells].mean())):
        return None
    edits: dict[str, Any] = {"receiver.efficiency": dict.fromkeys(layout.detectors, efficiency)}
    tolerance = receiver.efficiency_tolerance
    if receiver.efficiency_errors:  # which go with the table, and stay as a tolerance
        tolerance = rounded(
            min(tolerance + np.array(receiver.efficiency_errors)[cells].mean() / efficiency, 0.99)
        )
        edits["receiver.efficiency_tolerance"] = tolerance
    if receiver.efficiency_range:
        edits["receiver.efficiency_range"] = None
    if isinstance(data, Channel) and mode is not None:
        edits["channel.signal_mode"], data = None, replace(data, signal_mode=None)
    if receiver.between_modes:
        edits["receiver.between_modes"] = False
    matched = _receiver(
        replace(scenario, data=data),
        modes=((efficiency,) * len(layout.detectors),),
        own_columns=(),
        mode_labels=(),
        efficiency_tolerance=tolerance,
        efficiency_errors=(),
        efficiency_range=None,
        between_modes=False,
    )
    return Change("mismatch", matched, edits, is_hardware=True)


def _efficiency_tolerance(scenario: Scenario) -> Change | None:
    receiver = scenario.receiver
    if not (receiver.efficiency_tolerance or receiver.efficiency_errors):
        return None
    exact = _receiver(scenario, efficiency_tolerance=0.0, efficiency_errors=())
    edits = {"receiver.efficiency_tolerance": 0} if receiver.efficiency_tolerance else {}
    if receiver.efficiency_errors:
        return Change("efficiency_errors", exact, edits, remark="the efficiency table without its error bars")
    return Change("efficiency_tolerance", exact, edits)


def _intensity_tolerance(scenario: Scenario) -> Change | None:
    intensities = scenario.source.intensities
    uncertain = [each for each in intensities if each.tolerance or any(each.number_tolerances)]
    edits = {f"source.intensities.{each.name}.tolerance": 0 for each in uncertain}
    exact = tuple(replace(each, tolerance=0.0, number_tolerances=()) for each in intensities)
    return Change("intensity_tolerance", _source(scenario, intensities=exact), edits) if edits else None


def _with_trojan_photons(scenario: Scenario, photons: float) -> Change:
    changed = _source(scenario, trojan_photons=float(photons))
    return Change("trojan_light", changed, {"source.side_channels.trojan_photons": photons})


def with_more_isolation(scenario: Scenario, more_db: int) -> Change:
    return _with_trojan_photons(scenario, rounded(scenario.source.trojan_photons * 10 ** (-more_db / 10)))


def _trojan_light(scenario: Scenario) -> Change | None:
    return _with_trojan_photons(scenario, 0) if scenario.source.trojan_photons else None


def _state_leak(scenario: Scenario) -> Change | None:
    if not scenario.source.state_leak:
        return None
    return Change("state_leak", _source(scenario, state_leak=0.0), {"source.side_channels.state": 0})


def _intensity_leak(scenario: Scenario) -> Change | None:
    if not (scenario.source.intensity_leak and scenario.source.shows_intensity):
        return None
    sealed = _source(scenario, intensity_leak=0.0)
    return Change("intensity_leak", sealed, {"source.side_channels.intensity": 0})


def _memory(scenario: Scenario) -> Change | None:
    """A source has patterning or a partly fixed phase, but never both. Its memory goes with either."""
    source = scenario.source
    independent = _source(scenario, patterning=0.0, phase_randomness=1.0, memory_rounds=0)
    edits = {"source.memory_rounds": 0} if source.memory_rounds else {}
    if source.patterning:
        return Change("patterning", independent, {"source.patterning": 0} | edits)
    if source.phase_randomness < 1:
        return Change("phase", independent, {"source.phase_randomness": 1} | edits)
    return Change("memory", independent, edits) if edits and scenario.finite else None


def _dark_count_tolerance(scenario: Scenario) -> Change | None:
    if not scenario.receiver.has_dark_range:
        return None
    exact = _receiver(scenario, dark_count_tolerance=0.0)
    return Change("dark_count_tolerance", exact, {"receiver.dark_count_tolerance": 0})


def _state_tolerance(scenario: Scenario) -> Change | None:
    if not scenario.source.state_tolerance_deg:
        return None
    exact = _source(scenario, state_tolerance_deg=0.0)
    return Change("state_tolerance", exact, {"source.state_tolerance_deg": 0})


def _unknown_optics(scenario: Scenario) -> Change | None:
    if not scenario.receiver.unknown_optics:
        return None
    return Change("unknown_optics", _receiver(scenario, unknown_optics=False), {"receiver.optics": None})


def _nearest_ideal(given: dict[str, Polarization]) -> dict[str, str]:
    """The named polarization next to each. Empty if all are ideal already."""
    ideal = {name: each.stokes().astype(float) for name, each in NAMED.items()}
    stokes = {name: each.stokes().astype(float) for name, each in given.items()}
    nearest = {name: max(ideal, key=lambda letter: ideal[letter] @ s) for name, s in stokes.items()}
    is_ideal = all(
        np.allclose(stokes[name], ideal[letter], rtol=0, atol=1e-9) for name, letter in nearest.items()
    )
    return {} if is_ideal else nearest


def _tilted_optics(scenario: Scenario) -> Change | None:
    receiver, outputs = scenario.receiver, scenario.receiver.layout.outputs
    if not (nearest := _nearest_ideal({output.name: output.sees for output in outputs})):
        return None
    if receiver.outputs:
        ideal = tuple(replace(output, sees=NAMED[nearest[output.name]]) for output in receiver.outputs)
        edits = {f"receiver.outputs.{name}.sees": letter for name, letter in nearest.items()}
        return Change("tilted_optics", _receiver(scenario, outputs=ideal), edits, is_hardware=True)
    aligned = _receiver(scenario, optics=tuple(NAMED[letter] for letter in nearest.values()))
    return Change("tilted_optics", aligned, {"receiver.optics": nearest}, is_hardware=True)


def _tilted_states(scenario: Scenario) -> Change | None:
    source = scenario.source
    nearest = _nearest_ideal(dict(zip(source.states, source.polarizations, strict=True)))
    if len(set(nearest.values())) < len(source.states):
        return None
    ideal = [NAMED[letter] for letter in nearest.values()]
    ellipticities = tuple(each.ellipticity_deg for each in ideal)
    aligned = _source(
        scenario,
        angles=tuple(each.angle_deg for each in ideal),
        ellipticities=ellipticities if any(ellipticities) else (),
    )
    return Change("tilted_states", aligned, {"source.states": nearest}, is_hardware=True)


def _afterpulses(scenario: Scenario) -> Change | None:
    if not scenario.receiver.afterpulse_probability:
        return None
    clean = _receiver(scenario, afterpulse_probability=0.0)
    return Change("afterpulses", clean, {"receiver.afterpulse_probability": 0}, is_hardware=True)


def _hold_off(scenario: Scenario) -> Change | None:
    if not scenario.receiver.hold_off_ns:
        return None
    fast = _receiver(scenario, hold_off_ns=0.0)
    return Change("hold_off", fast, {"receiver.hold_off_ns": 0}, is_hardware=True)


def _dead_time(scenario: Scenario) -> Change | None:
    if not scenario.receiver.dead_time_ns:
        return None
    fast = _receiver(scenario, dead_time_ns=0.0)
    return Change("dead_time", fast, {"receiver.dead_time_ns": 0}, is_hardware=True)


def with_swapping(scenario: Scenario) -> Change | None:
    """None where Bob cannot swap, and where his table does not tell what the swapped outputs would detect."""
    receiver = scenario.receiver
    if receiver.scheme != "active" or receiver.swap_detectors or receiver.own_columns:
        return None
    swapping = _receiver(scenario, swap_detectors=True)
    return Change("swapping", swapping, {"receiver.swap_detectors": True}, is_hardware=True)


def _few_rounds(scenario: Scenario) -> Change | None:
    finite, data = scenario.finite, scenario.data
    if finite is None:
        return _few_counts(scenario, data) if isinstance(data, Counts) else None
    if _MORE * (finite.max_rounds or finite.rounds) > MAX_ROUNDS:
        return None
    size = "key_rounds" if finite.key_rounds else "rounds"
    longer: dict[str, Any] = {size: _MORE * getattr(finite, size)}
    if finite.max_rounds and finite.has_own_max:
        longer["max_rounds"] = _MORE * finite.max_rounds
    edits = {f"finite.{key}": value for key, value in longer.items()}
    return Change("rounds", replace(scenario, finite=replace(finite, **longer)), edits)


def _few_counts(scenario: Scenario, counts: Counts) -> Change | None:
    """An asymptotic rate from counts pays for their confidence intervals."""

    def more(column: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(_MORE * count for count in column)

    if _MORE * sum(counts.sent) > MAX_ROUNDS:
        return None
    longer = replace(
        counts,
        clicks=tuple(map(more, counts.clicks)),
        sent=more(counts.sent),
        key_basis_rounds=counts.key_basis_rounds and more(counts.key_basis_rounds),
        followed=counts.followed and more(counts.followed),
        vetoed_clicks=counts.vetoed_clicks and _MORE * counts.vetoed_clicks,
    )
    return Change("counts", replace(scenario, data=longer), {})


_OF_RECEIVER: tuple[_Removal, ...] = (
    _mismatch,
    _efficiency_tolerance,
    _dark_count_tolerance,
    _unknown_optics,
    _tilted_optics,
    _afterpulses,
    _hold_off,
    _dead_time,
)
_OF_SOURCE: tuple[_Removal, ...] = (
    _intensity_tolerance,
    _state_tolerance,
    _tilted_states,
    _trojan_light,
    _state_leak,
    _intensity_leak,
    _memory,
)
