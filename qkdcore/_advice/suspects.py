"""Changes of a scenario that would make its counts look like those of an honest link."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from qkdcore._advice.honest_link import HonestLink, Knob, LinkFit
from qkdcore._checker.runs.chance import SURPRISE
from qkdcore._model import presets
from qkdcore._model.balls import Floats
from qkdcore._model.polarization import Polarization
from qkdcore._model.records import kept_events
from qkdcore._model.scenario import Counts, Intensity, Receiver, Scenario

_FOLLOWED = 5  # of the single numbers that promise most
_TOLERANCES = (0.01, 0.03, 0.1, 0.3)
_PER_NUMBER = 3.0  # nats that a change must gain for each number that it lets go


class Edit(NamedTuple):
    key: str  # as in a scenario file
    value: str
    stated: str = ""


class Suspect(NamedTuple):
    scenario: Scenario  # with every value as it is printed
    edits: tuple[Edit, ...]
    nats: float  # the misfit of an honest link that it leaves
    size: float  # of the change, in nats too
    sign: str = ""  # what in the table points to it, in a sentence

    @property
    def rank(self) -> float:
        return self.nats + self.size


_Change = tuple[Scenario, tuple[Edit, ...]]


class _Number(NamedTuple):
    knob: Knob
    change: Callable[[LinkFit], _Change]


def find_suspects(scenario: Scenario, counts: Counts) -> list[Suspect]:
    """The likeliest first."""
    link = HonestLink(scenario, counts)
    numbers = [
        *_means(scenario, link, by_state=counts.rows == scenario.source.rows()),
        *_angles(scenario, link),
        *_receiver(scenario, link),
    ]
    suspects = [*_empty(scenario, counts), *_sample(scenario, counts)]
    suspects += [*_optics(scenario, link), *_efficiencies(scenario, link)]
    for index in np.argsort(link.promises([number.knob for number in numbers]))[:_FOLLOWED]:
        fit = link.fit([numbers[index].knob])
        size = _PER_NUMBER + min(abs(float(fit.values[0])), 1.0)
        changed, edits = numbers[index].change(fit)
        suspects.append(Suspect(changed, edits, fit.nats, size))
    # A link that no change explains well is not that simple, and small differences then mean little.
    scale = max(1.0, min((suspect.nats for suspect in suspects), default=0.0) / link.used.sum())
    ranked = sorted((each._replace(size=scale * each.size) for each in suspects), key=lambda each: each.rank)
    helping = {
        each.edits: each for each in reversed(ranked) if each.edits and each.nats < link.nats - SURPRISE
    }
    return sorted(helping.values(), key=lambda each: each.rank)


def _printed(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _listed(names: Sequence[str], values: Sequence[float]) -> str:
    if len(set(values)) == 1:
        return f"{values[0]:.6g}"
    return "{" + ", ".join(f"{name}: {value:.6g}" for name, value in zip(names, values, strict=True)) + "}"


def _with_means(scenario: Scenario, means: Floats) -> _Change:
    source, edits = scenario.source, []

    def changed(intensity: Intensity, wanted: Floats) -> Intensity:
        old = intensity.mean_photons
        if old is None or old == tuple(wanted):
            return intensity
        new = tuple(a if a == b else _printed(max(b, 0.0)) for a, b in zip(old, wanted.tolist(), strict=True))
        key, moved = (
            f"source.intensities.{intensity.name}.mean_photons",
            np.flatnonzero(np.not_equal(old, new)),
        )
        if len(moved) == 1:
            x = int(moved[0])
            edits.append(Edit(f"{key}.{source.states[x]}", f"{new[x]:g}", f"{old[x]:g}"))
        else:
            edits.append(Edit(key, _listed(source.states, new), _listed(source.states, old)))
        return replace(intensity, mean_photons=new)

    intensities = tuple(map(changed, source.intensities, means))
    return replace(scenario, source=replace(source, intensities=intensities)), tuple(edits)


def _means(scenario: Scenario, link: HonestLink, by_state: bool) -> Iterator[_Number]:
    """Of an intensity; and if the table tells them apart, of one state at one intensity or at all."""
    means = link.stated["means"]
    scales = np.where(means > 0, means, means.max()) * link.is_laser[:, None]
    rows, columns = np.eye(len(means))[:, :, None], np.eye(means.shape[1] if by_state else 0)[:, None, :]
    directions = [scales * row for row in rows] + [
        scales * row * column for row in rows for column in columns
    ]
    if (means > 0).any(axis=1).sum() > 1:
        directions += [scales * (means > 0) * column for column in columns]

    def change(direction: Floats, fit: LinkFit) -> _Change:
        return _with_means(scenario, means + fit.values[0] * direction)

    for direction in filter(np.any, directions):
        least = -1.0 if (means * direction).any() else 0.0
        yield _Number(Knob("means", direction, low=least), partial(change, direction))


def _empty(scenario: Scenario, counts: Counts) -> Iterator[Suspect]:
    lasers = [each for each in scenario.source.intensities if each.mean_photons]
    weakest = min(lasers, key=lambda each: sum(each.mean_photons or ()), default=None)
    if weakest is None or len(lasers) < 2 or not any(weakest.mean_photons or ()):
        return
    states = len(scenario.source.states)
    means = [
        (0.0,) * states if each is weakest else each.mean_photons or (0.0,) * states
        for each in scenario.source.intensities
    ]
    changed, edits = _with_means(scenario, np.array(means))
    sign = f"The intensity {weakest.name} clicks alike for every state, as if it were empty."
    yield Suspect(changed, edits, HonestLink(changed, counts).nats, 0.0, sign)


def _angles(scenario: Scenario, link: HonestLink) -> Iterator[_Number]:
    source = scenario.source

    def change(x: int, fit: LinkFit) -> _Change:
        angles = list(source.angles)
        angles[x] = round(angles[x] + math.degrees(fit.values[0]), 2)
        key = f"source.states.{source.states[x]}{'' if source.polarizations[x].is_real else '.angle_deg'}"
        edit = Edit(key, f"{angles[x]:g}", f"{source.angles[x]:g}")
        return replace(scenario, source=replace(source, angles=tuple(angles))), (edit,)

    for x, knob in enumerate(link.each("angles")):
        yield _Number(knob._replace(low=-0.7, high=0.7), partial(change, x))


def _depends_on(receiver: Receiver, key: str) -> bool:
    """Whether this share is one of the numbers that describe the receiver."""
    halved: dict[str, Any] = {key: getattr(receiver, key) / 2}
    return receiver.layout != replace(receiver, **halved).layout


def _receiver(scenario: Scenario, link: HonestLink) -> Iterator[_Number]:
    receiver = scenario.receiver

    def share(key: str, sign: int, fit: LinkFit) -> _Change:
        stated = getattr(receiver, key)
        value: Any = round(1 / (1 + (1 - stated) / stated * math.exp(-sign * fit.values[0])), 4)
        edit = Edit(f"receiver.{key}", f"{value:g}", f"{stated:g}")
        return replace(scenario, receiver=replace(receiver, **{key: value})), (edit,)

    def dark(fit: LinkFit) -> _Change:
        factor = 1 + fit.values[0] + fit.background / fmean(receiver.dark_count)
        values = tuple(_printed(factor * each, 2) for each in receiver.dark_count)
        texts = (_listed(receiver.detector_names, each) for each in (values, receiver.dark_count))
        return replace(scenario, receiver=replace(receiver, dark_count=values)), (
            Edit("receiver.dark_count", *texts),
        )

    for key, sign in (("key_basis_probability", 1), ("monitor_share", -1)):
        if _depends_on(receiver, key):
            yield _Number(Knob("basis", np.ones(1), -5.0, 5.0), partial(share, key, sign))
    if link.stated["dark"].any():
        yield _Number(Knob("dark", link.stated["dark"], -1.0, 0.0), dark)


def _optics(scenario: Scenario, link: HonestLink) -> Iterator[Suspect]:
    receiver, layout = scenario.receiver, scenario.receiver.layout
    if receiver.unknown_optics or not _depends_on(receiver, "key_basis_probability"):
        return
    fit = link.fit(link.of_analysers("tilts")[1:])  # the channel may turn them all
    turns = zip(receiver.optics, np.degrees([0, *fit.values]).tolist(), strict=True)
    optics = tuple(replace(each, angle_deg=round(each.angle_deg + turn, 1)) for each, turn in turns)
    key = (
        "receiver.optics"
        if all(each == Polarization(each.angle_deg) for each in optics)
        else "the angle_deg of receiver.optics"
    )
    texts = (
        _listed([each.name for each in layout.outputs[: len(seen)]], [each.angle_deg for each in seen])
        for seen in (optics, receiver.optics)
    )
    tilted = replace(scenario, receiver=replace(receiver, optics=optics))
    yield Suspect(
        tilted,
        (Edit(key, *texts),),
        fit.nats,
        _PER_NUMBER * len(fit.values),
        "Bob's analysers may be tilted.",
    )

    fit = link.fit(link.of_analysers("optics"))
    unknown = replace(scenario, receiver=replace(receiver, unknown_optics=True, optics=presets.IDEAL_OPTICS))
    sign = "That covers tilted and leaky analysers, and needs no measurement of their angles."
    plain = Suspect(unknown, (Edit("receiver.optics", "unknown"),), fit.nats, _PER_NUMBER * len(optics), sign)
    yield plain
    # Two analysers that are not orthogonal detect one polarization better than the opposite one.
    lean = max(abs(math.cos(math.radians(a.angle_deg - b.angle_deg))) for a, b in (optics[:2], optics[2:]))
    for changed, edits in _tolerances(unknown, lean)[:1]:
        sign = "The tolerance covers a basis that detects one polarization better than another."
        yield Suspect(changed, plain.edits + edits, fit.nats, plain.size + 1, sign)


def _tolerances(scenario: Scenario, more: float) -> list[_Change]:
    """The round ones that are larger by about this much, or by more."""
    receiver, stated = scenario.receiver, scenario.receiver.efficiency_tolerance
    return [
        (
            replace(scenario, receiver=replace(receiver, efficiency_tolerance=value)),
            (Edit("receiver.efficiency_tolerance", f"{value:g}", f"{stated:g}"),),
        )
        for value in _TOLERANCES
        if value > stated + more / 2
    ]


def _efficiencies(scenario: Scenario, link: HonestLink) -> Iterator[Suspect]:
    fit = link.fit(link.each("efficiency", spread=1.0))
    for step, change in enumerate(_tolerances(scenario, math.tanh(float(np.ptp(fit.values)) / 2))[:2]):
        yield Suspect(*change, fit.nats, _PER_NUMBER * len(fit.values) + step)


def _sample(scenario: Scenario, counts: Counts) -> Iterator[Suspect]:
    source, finite = scenario.source, scenario.finite
    if finite is None or not any(counts.key or ()):
        return
    disclosed = 0
    for (_, label), cells, hidden in zip(counts.rows, counts.clicks, counts.key or (), strict=True):
        kept = kept_events(scenario.receiver.layout, source.basis_of(label)) if hidden else ()
        disclosed += sum(count for count, event in zip(cells, counts.outcomes, strict=True) if event in kept)
    value = _printed(disclosed / (disclosed + sum(counts.key or ())), 4)
    if value < 1:
        changed = replace(scenario, finite=replace(finite, test_fraction=value))
        edit = Edit("finite.test_fraction", f"{value:g}", f"{finite.test_fraction:g}")
        yield Suspect(changed, (edit,), HonestLink(changed, counts).nats, _PER_NUMBER)
