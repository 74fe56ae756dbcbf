"""What each flaw costs: the scenario is certified again without it, as `qkdcore rate` would."""

from qkdcore._advice.flaw_removals import Change, Gain, find_changes, with_more_isolation, with_swapping
from qkdcore._advice.isolation import Isolation, find_isolation
from qkdcore._advice.stand_in import stand_in
from qkdcore._errors import QkdcoreError
from qkdcore._findings import Costs
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._pipeline.certify import Progress
from qkdcore._pipeline.parts import certify_key
from qkdcore._result import KeyRateResult
from qkdcore._run_size import with_stop_for_key


def find_costs(scenario: Scenario, rate: float | None, expected: Floats | None, progress: Progress) -> Costs:
    """`rate` is the scenario's own, if this version found it. `expected` is a plan's P(o | i, x)."""
    changes, simulated = list(find_changes(scenario)), None
    if changes and rate is None:
        rate = _try(Change("none", scenario, {}), 0.0).key_rate
    trials = [(change, rate or 0.0) for change in changes]
    if isinstance(scenario.data, Counts) and any(change.is_hardware for change in changes):
        progress("simulating a channel like the counts")
        simulated = _try(stand_in(scenario, expected), rate or 0.0)
        trials = [trial for trial in trials if not trial[0].is_hardware]
        if simulated.key_rate is not None:
            on_channel = find_changes(simulated.change.scenario)
            trials += [(change, simulated.key_rate) for change in on_channel if change.is_hardware]
    gains = []
    for number, (change, before) in enumerate(trials, 1):
        progress(f"finding what flaw {number} of {len(trials)} costs")
        gains.append(_try(change, before))
    if swapping := _swapping(gains, simulated.change.scenario if simulated else scenario, progress):
        gains.append(swapping)
    gains.sort(key=lambda gain: gain.rank, reverse=True)
    return Costs(gains, simulated, _isolation(gains, scenario, progress))


def _swapping(gains: list[Gain], link: Scenario, progress: Progress) -> Gain | None:
    """If the mismatch costs more than any other flaw of the devices."""
    of_devices = [gain for gain in gains if gain.change.is_of_devices and gain.rank[0] > 0]
    largest, change = max(of_devices, key=lambda gain: gain.rank, default=None), with_swapping(link)
    if largest is None or largest.change.name != "mismatch" or change is None:
        return None
    if largest.change.station == "Alice":  # whose key arm must keep its two outputs
        return None
    progress("finding what swapping the detectors gives")
    return _try(change, largest.before)


def _isolation(gains: list[Gain], scenario: Scenario, progress: Progress) -> Isolation | None:
    """None without Trojan light, where there is no key even without it, and where a trial fails."""
    sealed = next((gain for gain in gains if gain.change.name == "trojan_light"), None)
    if sealed is None or not (best := sealed.key_rate):
        return None

    def cost_with(more_db: int) -> float:
        progress(f"trying {more_db} dB more isolation")
        return 1 - _certify(with_more_isolation(scenario, more_db)).key_rate / best

    try:
        return find_isolation(1 - sealed.before / best, cost_with)
    except QkdcoreError:
        return None


def _certify(change: Change) -> KeyRateResult:
    return certify_key(with_stop_for_key(change.scenario)).result


def _try(change: Change, before: float) -> Gain:
    try:
        result = _certify(change)
    except QkdcoreError as error:
        return Gain(change, before, None, refusal=str(error).splitlines()[0])
    return Gain(change, before, result.key_rate, result.key_length)
