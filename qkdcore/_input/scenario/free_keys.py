"""The `optimize` section: which parameters an optimization may change, and within which ranges."""

import difflib
import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated

from pydantic import BeforeValidator

from qkdcore._input.scenario.device_checks import flaw_against_a_sample
from qkdcore._input.scenario.leak_checks import attenuation_obstacle
from qkdcore._input.scenario.receiver_section import SCHEMES_OF
from qkdcore._input.scenario.source_section import SourceSection
from qkdcore._input.scenario.values import as_fraction, as_range
from qkdcore._input.text import printable
from qkdcore._model.scenario import MAX_MEAN_PHOTONS, Scheme
from qkdcore._remarks import FreeKey

FreeRange = Annotated[list[float], BeforeValidator(lambda value: as_range(value, as_fraction))]

_SOURCE_BASIS = "source.key_basis_probability"
_ATTENUATION = "source.attenuation_db"
_TEST_FRACTION = "finite.test_fraction"
PAIRS_PER_ROUND = "source.pairs_per_round"
_PAIR_RATE = "source.pair_rate_hz"
_SPLITTERS = ("key_basis_probability", "monitor_share")


def free_keys(ranges: Mapping[str, list[float]], source: SourceSection) -> tuple[FreeKey, ...]:
    """Each under its one name in a search."""
    return tuple(
        FreeKey(PAIRS_PER_ROUND, low / source.clock_rate_hz, high / source.clock_rate_hz)
        if key == _PAIR_RATE and source.clock_rate_hz
        else FreeKey(_our_key(key), low, high)
        for key, (low, high) in ranges.items()
    )


def _our_key(written: str) -> str:
    return f"receiver.{written.removeprefix('bob.')}" if written.startswith("bob.") else written


def check_free_keys(
    ranges: Mapping[str, list[float]],
    source: SourceSection,
    schemes: Mapping[str, Scheme],
    is_finite: bool,
    is_simulated: bool,
) -> None:
    """`schemes` has that of `receiver`, and that of `alice` if there is one."""
    legal = _legal_ranges(source)
    fixed = _fixed_keys(source, schemes, is_finite) | _fixed_by_kind(source, "alice" in schemes, is_simulated)
    if len({_our_key(key).replace(_PAIR_RATE, PAIRS_PER_ROUND) for key in ranges}) < len(ranges):
        raise ValueError("optimize: one parameter is given twice, under two names")
    for written, (low, high) in ranges.items():
        key, place = _our_key(written), f"optimize: {printable(written)}"
        if key in fixed:
            raise ValueError(f"{place} cannot be optimized, as {fixed[key]}")
        if key not in legal:
            known = [name for name in legal if name not in fixed]
            nearest = difflib.get_close_matches(key[:200], known, n=1, cutoff=0.85)
            hint = f'did you mean "{nearest[0]}"?' if nearest else f"these are: {', '.join(known)}"
            raise ValueError(f"{place} is no parameter that can be optimized; {hint}")
        opening, top, closing = legal[key]
        if low < 0 or high > top or (opening, low) == ("(", 0) or (closing, high) == (")", top):
            raise ValueError(f"{place}: [{low:g}, {high:g}] is not within {opening}0, {top:g}{closing}")
    shares = [ranges.get(f"source.intensities.{name}.probability") for name in source.intensities or ()]
    lows, highs = (sum(share[end] if share else end for share in shares) for end in (0, 1))
    if shares and (lows >= 1 or highs < 1):
        raise ValueError("optimize: within these ranges the intensities' probabilities cannot add up to 1")


def _legal_ranges(source: SourceSection) -> dict[str, tuple[str, float, str]]:
    """Every range starts at 0. The brackets tell whether its ends belong to it."""
    legal = {
        _SOURCE_BASIS: ("(", 1.0, ")"),
        _ATTENUATION: ("[", math.inf, ")"),
        **{f"{name}.{key}": ("(", 1.0, ")") for name in ("receiver", "alice") for key in _SPLITTERS},
        PAIRS_PER_ROUND: ("(", MAX_MEAN_PHOTONS, "]"),
        _PAIR_RATE: ("(", MAX_MEAN_PHOTONS * (source.clock_rate_hz or 1.0), "]"),
        # For both bases, no sample is another protocol, and not the end of a range.
        _TEST_FRACTION: ("(" if source.key_bases == "both" else "[", 1.0, ")"),
    }
    for name in source.intensities or ():
        legal[f"source.intensities.{name}.mean_photons"] = ("[", MAX_MEAN_PHOTONS, "]")
        legal[f"source.intensities.{name}.probability"] = ("(", 1.0, "]")
        legal[f"source.intensities.{name}.key_basis_probability"] = ("[", 1.0, "]")
    return legal


def _fixed_by_kind(source: SourceSection, is_entangled: bool, is_simulated: bool) -> dict[str, str]:
    if not is_entangled:
        keys = (PAIRS_PER_ROUND, _PAIR_RATE, *(f"alice.{key}" for key in _SPLITTERS))
        return dict.fromkeys(keys, "there is no section `alice`")
    fixed = dict.fromkeys((_SOURCE_BASIS, _ATTENUATION), "Alice prepares no states in an entangled link")
    if not source.clock_rate_hz:
        fixed[_PAIR_RATE] = "there is no source.clock_rate_hz"
    if not is_simulated:
        fixed |= dict.fromkeys((PAIRS_PER_ROUND, _PAIR_RATE), "it serves only a simulated channel")
    return fixed


def _fixed_keys(source: SourceSection, schemes: Mapping[str, Scheme], is_finite: bool) -> dict[str, str]:
    """The parameters that this scenario cannot free, each with the reason."""
    fixed = {} if is_finite else {_TEST_FRACTION: "there is no `finite` section"}
    if obstacle := attenuation_obstacle(source.as_source()):
        fixed[_ATTENUATION] = obstacle
    if source.key_bases == "both" and (flaw := flaw_against_a_sample(source.as_source())):
        fixed.setdefault(_TEST_FRACTION, f"key from both bases with {flaw} allows no sample")
    for (section, scheme), key in product(schemes.items(), _SPLITTERS):
        if scheme not in SCHEMES_OF[key]:
            fixed[f"{section}.{key}"] = f"the {scheme} scheme has none"
    intensities = source.intensities or {}
    if intensities and all(each.key_basis_probability is not None for each in intensities.values()):
        fixed[_SOURCE_BASIS] = "every intensity has its own"
    for name, intensity in intensities.items():
        if intensity.mean_photons is None:
            fixed[f"source.intensities.{name}.mean_photons"] = "this intensity is given by photon_numbers"
        if len(intensities) == 1:
            fixed[f"source.intensities.{name}.probability"] = "there is only one intensity"
    return fixed
