"""Alice's stated probabilities, held against the rounds that a table says she sent."""

import math
from dataclasses import replace

from flint import arb, ctx

from qkdcore._checker.runs.chance import departs
from qkdcore._checker.runs.choices import sent
from qkdcore._model.balls import BITS
from qkdcore._model.scenario import Counts, Source


def with_basis_share_of(counts: Counts, source: Source) -> tuple[Source, list[str]]:
    """For a source that states no basis probability: the table's share, where the default does not fit it."""
    shared = [each for each in source.intensities if not each.has_own_basis]
    part, whole = sent(counts, shared, ("Z", *source.bases["Z"])), sent(counts, shared)
    with ctx.workprec(BITS):
        if not 0 < part < whole or not departs(part, whole, arb(shared[0].key_basis_probability)):
            return source, []
    share = min(part / whole, math.nextafter(1, 0))
    intensities = (
        each if each.has_own_basis else replace(each, key_basis_probability=share)
        for each in source.intensities
    )
    note = (
        f"source.key_basis_probability is not stated, and the table does not fit its default of 0.5: "
        f"its share of rounds in the key basis, {share:.6g}, is used."
    )
    return replace(source, intensities=tuple(intensities)), [note]
