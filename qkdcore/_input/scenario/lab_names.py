"""A scenario's detectors and states, from a lab's own letters into ours."""

from typing import Any

from qkdcore._input.names import LETTERED_DETECTORS, detector_name, polarization_name, state_name
from qkdcore._input.polarizations import Alphabet, IsName, KeyPair, find_alphabet, tidy_pair
from qkdcore._input.renaming import as_renames, renamed
from qkdcore._input.scenario.values import tidy_choice

_SETTING = "receiver.key_pair"


def in_our_names(document: dict[str, Any]) -> dict[str, Any]:
    """A copy with our names, in which `receiver` and `counts` each take a missing key pair from the other.

    What is malformed is left for the sections to report.
    """
    sections = {name: dict(section) for name, section in document.items() if isinstance(section, dict)}
    receiver, counts, source = (sections.get(name, {}) for name in ("receiver", "counts", "source"))
    _apply_renames(receiver)
    scheme = tidy_choice(receiver.get("scheme"))
    if not isinstance(scheme, str) or scheme not in LETTERED_DETECTORS:
        return document | sections
    for section, other in ((receiver, counts), (counts, receiver)):
        if section.get("key_pair") is None and other.get("key_pair") is not None:
            section["key_pair"] = other["key_pair"]
    pair: Any = tidy_pair(receiver.get("key_pair"))
    if pair not in (None, "HV", "DA", "RL"):
        return document
    for key in ("efficiency", "dark_count", "dark_count_hz"):
        if isinstance(receiver.get(key), list) and len(receiver[key]) > 2 and pair not in (None, "HV"):
            raise ValueError(f"receiver.{key}: with the key pair {pair}, name the detector of each value")
        _rename(receiver, key, detector_name, pair, "receiver")
    _rename(receiver, "optics", state_name, pair, "receiver")
    if pair in (None, "HV") and _keeps_its_names(source.get("states")):
        return document | sections
    for key in ("states", "state_probabilities"):
        _rename(source, key, state_name, pair, "source")
    if isinstance(source.get("intensities"), dict):
        source["intensities"] = intensities = dict(source["intensities"])
        for name, intensity in intensities.items():
            if isinstance(intensity, dict):
                intensities[name] = dict(intensity)
                _rename(intensities[name], "mean_photons", state_name, pair, "source.intensities")
    return document | sections


def _keeps_its_names(states: object) -> bool:
    """R and L at plain angles stand for D and A. Where a state is written as circular, R means R."""
    return isinstance(states, dict) and any(
        isinstance(state, dict) or polarization_name(str(state)) for state in states.values()
    )


def _apply_renames(receiver: dict[str, Any]) -> None:
    try:
        renames = tuple(as_renames(receiver.get("rename")).items())
    except ValueError:
        return
    for key in ("efficiency", "dark_count", "dark_count_hz", "optics"):
        if isinstance(values := receiver.get(key), dict):
            receiver[key] = {renamed(str(name), renames): value for name, value in values.items()}
            if len(receiver[key]) < len(values):
                raise ValueError(f"receiver.{key}: after receiver.rename, a name is given twice")


def alphabet_of(values: object, is_name: IsName, pair: KeyPair | None) -> Alphabet:
    return (
        find_alphabet(map(str, values), is_name, pair, _SETTING) if isinstance(values, dict) else Alphabet()
    )


def _rename(section: dict[str, Any], key: str, is_name: IsName, pair: KeyPair | None, place: str) -> None:
    values = section.get(key)
    try:
        alphabet = alphabet_of(values, is_name, pair)
    except ValueError as error:
        raise ValueError(f"{place}.{key}: {error}") from None
    if isinstance(values, dict) and not alphabet.is_ours:
        section[key] = {alphabet.translated(str(name), is_name): value for name, value in values.items()}
        if len(section[key]) < len(values):
            raise ValueError(f"{place}.{key}: a name is given twice")
