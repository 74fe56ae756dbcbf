"""What each stage is to compute for a curve, by the name of the item, and from nothing more than it needs.

The rules take digests of these as their params, so a stage reruns exactly when its own tasks change.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.cost import Cost, estimate_cost
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._caveats.outline import cover_name
from qkdcore._model.optics import Optics
from qkdcore._model.pairs import Pairs
from qkdcore._model.parts import parts_of
from qkdcore._model.scenario import Analysis, Channel, Receiver, Scenario, Source
from qkdcore._study import Curve

Tasks = dict[str, Any]

# What Eve learns by these changes no click.
_UNSEEN_FLAWS = (
    "state_leak",
    "intensity_leak",
    "trojan_photons",
    "phase_randomness",
    "patterning",
    "memory_rounds",
)

_plan = lru_cache(4096)(plan_relaxations)
_cost = lru_cache(4096)(lambda scenario: estimate_cost(scenario, _plan(scenario)))


def analyses(scenario: Scenario) -> tuple[Relaxation, ...]:
    """Of a key that has one part, or of one part."""
    return _plan(_without_loss(scenario))


def cost(scenario: Scenario) -> Cost:
    """Of the very analyses that the stages solve."""
    costs = [_cost(_without_loss(part)) for part in parts_of(scenario)]
    return Cost(max(each.bytes for each in costs), sum(each.seconds for each in costs))


def _without_loss(scenario: Scenario) -> Scenario:
    """The analyses do not depend on the loss, so a sweep of it plans them once."""
    if isinstance(data := scenario.data, Channel):
        data = _lossless(data)
    return replace(scenario, data=data)


def _lossless(arm: Channel) -> Channel:
    hers = arm.alice and _lossless(arm.alice)
    return replace(arm, transmission=1.0, distance_km=None, loss_db=None, curve=(), alice=hers)


def bobs_side(relaxation: Relaxation) -> Relaxation:
    return replace(relaxation, station=None)


def optics_of(relaxation: Relaxation) -> tuple[Optics, int]:
    return relaxation.optics, relaxation.povm_depth


def method_of(scenario: Scenario) -> Analysis:
    """The part of the analysis that minima depend on."""
    if scenario.analysis.minima == "eigenvalue":
        return Analysis()
    return Analysis(minima=scenario.analysis.minima, sdp_solver=scenario.analysis.sdp_solver)


def experiment_of(scenario: Scenario) -> Scenario:
    """The part of the scenario that observations depend on."""
    receiver, source = _unlabelled(scenario.receiver), scenario.source
    if isinstance(source, Pairs):
        source = replace(source, station=_unlabelled(source.station))
    if not source.is_single_photon:  # else a flaw decides whether this is the paper's case, which shows more
        source = replace(source, **{name: getattr(Source, name) for name in _UNSEEN_FLAWS})
    return Scenario(receiver, scenario.data, source=source, finite=scenario.finite)


def _unlabelled(receiver: Receiver) -> Receiver:
    return replace(receiver, mode_labels=(), detector_labels=())


def povm(curve: Curve) -> Tasks:
    return _shared(curve, lambda r, _: (f"{cover_name(r.cover)}, to depth {r.povm_depth}", optics_of(r)))


def minima(curve: Curve) -> Tasks:
    return _shared(curve, lambda r, scenario: (r.name, (r, method_of(scenario))))


def observations(curve: Curve) -> Tasks:
    return {name: experiment_of(scenario) for name, scenario in _key_parts(curve).items()}


def bounds(curve: Curve) -> Tasks:
    return {
        f"{name}: {relaxation.name}": (relaxation, method_of(scenario), experiment_of(scenario))
        for name, scenario in _key_parts(curve).items()
        for relaxation in analyses(scenario)
    }


def scenarios(curve: Curve) -> Tasks:
    return curve.scenarios


def _with_suffixes(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """The parts of its key, each with what tells its items' names from the other's."""
    parts = parts_of(scenario)
    return zip([""] if len(parts) == 1 else [", key in Z", ", key in X"], parts, strict=True)


def _key_parts(curve: Curve) -> dict[str, Scenario]:
    return {
        name + suffix: part
        for name, scenario in curve.scenarios.items()
        for suffix, part in _with_suffixes(scenario)
    }


def _shared(curve: Curve, named_task: Callable[[Relaxation, Scenario], tuple[str, Hashable]]) -> Tasks:
    """Each task once, under the first point that asks for it. If all do, a longer sweep changes nothing."""
    askers: dict[tuple[str, Hashable], dict[str, None]] = {}
    for point, scenario in curve.scenarios.items():
        for suffix, part in _with_suffixes(scenario):
            for relaxation in analyses(part):
                side = relaxation.station if curve.of_alice else bobs_side(relaxation)
                assert side is not None
                detail, task = named_task(side, part)
                askers.setdefault((detail + suffix, task), {})[point] = None
    return {
        f"{'every point' if len(points) == len(curve.scenarios) else next(iter(points))}: {detail}": task
        for (detail, task), points in askers.items()
    }
