"""The `optimize` section: which parameters an optimization may change, and within which ranges."""

import difflib
import math
from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator

from qkdcore._input.scenario.device_checks import flaw_against_a_sample
from qkdcore._input.scenario.leak_checks import attenuation_obstacle
from qkdcore._input.scenario.receiver_section import SCHEMES_OF
from qkdcore._input.scenario.source_section import SourceSection
from qkdcore._input.scenario.values import as_fraction, as_range
from qkdcore._input.text import printable
from qkdcore._model.scenario import MAX_MEAN_PHOTONS, Scheme

FreeRange = Annotated[list[float], BeforeValidator(lambda value: as_range(value, as_fraction))]

_SOURCE_BASIS = "source.key_basis_probability"
_ATTENUATION = "source.attenuation_db"
_TEST_FRACTION = "finite.test_fraction"


def check_free_keys(
    ranges: Mapping[str, list[float]], source: SourceSection, scheme: Scheme, is_finite: bool
) -> None:
    legal = _legal_ranges(source)
    fixed = _fixed_keys(source, scheme, is_finite)
    for key, (low, high) in ranges.items():
        place = f"optimize: {printable(key)}"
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
        "receiver.key_basis_probability": ("(", 1.0, ")"),
        "receiver.monitor_share": ("(", 1.0, ")"),
        # For both bases, no sample is another protocol, and not the end of a range.
        _TEST_FRACTION: ("(" if source.key_bases == "both" else "[", 1.0, ")"),
    }
    for name in source.intensities or ():
        legal[f"source.intensities.{name}.mean_photons"] = ("[", MAX_MEAN_PHOTONS, "]")
        legal[f"source.intensities.{name}.probability"] = ("(", 1.0, "]")
        legal[f"source.intensities.{name}.key_basis_probability"] = ("[", 1.0, "]")
    return legal


def _fixed_keys(source: SourceSection, scheme: Scheme, is_finite: bool) -> dict[str, str]:
    """The parameters that this scenario cannot free, each with the reason."""
    fixed = {} if is_finite else {_TEST_FRACTION: "there is no `finite` section"}
    if obstacle := attenuation_obstacle(source.as_source()):
        fixed[_ATTENUATION] = obstacle
    if source.key_bases == "both" and (flaw := flaw_against_a_sample(source.as_source())):
        fixed.setdefault(_TEST_FRACTION, f"key from both bases with {flaw} allows no sample")
    for key in ("key_basis_probability", "monitor_share"):
        if scheme not in SCHEMES_OF[key]:
            fixed[f"receiver.{key}"] = f"the {scheme} scheme has none"
    intensities = source.intensities or {}
    if intensities and all(each.key_basis_probability is not None for each in intensities.values()):
        fixed[_SOURCE_BASIS] = "every intensity has its own"
    for name, intensity in intensities.items():
        if intensity.mean_photons is None:
            fixed[f"source.intensities.{name}.mean_photons"] = "this intensity is given by photon_numbers"
        if len(intensities) == 1:
            fixed[f"source.intensities.{name}.probability"] = "there is only one intensity"
    return fixed
