"""That there is no key, in the figures that were proven. The causes are in `_advice/no_key.py`."""

from qkdcore._checker.certificate import Proven
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations
from qkdcore._tallies import kept_probability


def no_rate_reason(scenario: Scenario, observations: Observations, proven: Proven) -> str | None:
    """Of a rate or a forecast; None if it has a key."""
    if proven.key_rate > 0:
        return None
    if not kept_probability(scenario, observations):
        if scenario.receiver.is_station:
            return "No round is kept: there is no coincidence of the two stations' key outputs."
        return "No round is kept: nothing is detected in the key basis."
    return (
        f"Error correction costs {proven.leak:.3g} bits per round, and only "
        f"{proven.privacy_amplification:.3g} are provably secret."
    )


def no_length_reason(key_rounds: int, secret: int, leak: float) -> str:
    return (
        f"The {key_rounds:,} key rounds hold {secret:,} provably secret bits, and the leak is {leak:.15g}. "
        "A longer run, fewer errors or a plan for such a run may help."
    )
