"""Which scenario and which analysis a proof is about, each in a line."""

from qkdcore._caveats.sides import named_sides
from qkdcore._model.cover import Cover
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Receiver, Scenario
from qkdcore._model.witnesses import Style
from qkdcore._observations import Observations
from qkdcore._tallies import detection_probability, error_rate


def outline(scenario: Scenario, observations: Observations) -> str:
    rounds = f"{sum(scenario.data.sent):,} counted" if isinstance(scenario.data, Counts) else "simulated"
    if isinstance(scenario.source, Pairs):
        stations = (f"{side.person} has {_receiver(side.receiver)}" for side in named_sides(scenario))
        devices, event = f"An entangled link. {'; '.join(stations)}", "coincidence"
    else:
        devices, event = _receiver(scenario.receiver).capitalize(), "detection"
    return (
        f"{devices}; {rounds} rounds with a {event} probability of "
        f"{detection_probability(scenario, observations):.4g} and an error rate of "
        f"{error_rate(scenario, observations):.3%}."
    )


def _receiver(receiver: Receiver) -> str:
    kind, modes = receiver.scheme.replace("_", "-"), len(receiver.modes)
    return (
        f"{'an' if kind[0] in 'aeiou' else 'a'} {kind} receiver with {modes:,} "
        f"{'modes' if modes > 1 else 'mode'}, efficiencies from {min(map(min, receiver.modes)):.4g} to "
        f"{max(map(max, receiver.modes)):.4g} and dark counts up to {max(receiver.dark_count):.4g}"
    )


def cover_name(cover: Cover) -> str:
    modes = {
        "listed": "listed efficiencies" if cover.keeps_photons else "",
        "corners": "corners of the tolerance",
        "faces": "bounding modes",
        "arms": "any optics",
    }[cover.modes]
    if cover.one_box_from:
        modes = "bounding box" if cover.one_box_from == 1 else f"{modes}, in one box for several photons"
    if cover.loss == "peak":
        return f"{modes} at the peak efficiency"
    return modes if cover.keeps_photons else f"{modes}, {cover.loss} loss given to Eve".removeprefix(", ")


def analysis_name(cover: Cover, style: Style, photons: int, starts: tuple[int, ...] = ()) -> str:
    method = {"cutoff": "cut-off", "paper": "the paper's bounds", "strict": "witnesses on the flags"}[style]
    if starts:
        method = "check clicks vouch for key rounds"
    return f"{method}, {cover_name(cover)}, k = {photons}"


def stations_name(of_bob: str, cover: Cover, photons: int) -> str:
    """Of an entangled link's analysis. `cover` and `photons` are Alice's."""
    return f"{of_bob} at Bob's; {cover_name(cover)}, k = {photons} at Alice's"
