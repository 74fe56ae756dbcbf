"""Right and wrong bits of an entangled link, for display. No proof depends on which outputs agree."""

import numpy as np
from numpy.typing import ArrayLike

from qkdcore._model.balls import Floats
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.pairs import SILENT
from qkdcore._model.records import Table


def coincidences(table: Table, cells: ArrayLike) -> float:
    """The sum of the cells [row, event] with a click on each side."""
    rows = [label != SILENT for _, label in table.rows]
    columns = table.members[0] @ [bool(outcome.clicks) for outcome in table.layout.outcomes] > 0
    return float(np.asarray(cells, dtype=float)[rows][:, columns].sum())


def single_clicks(table: Table, cells: ArrayLike) -> Floats:
    """[x, o]: the cells [row, event] that have one click on each side, and zero for all other outcomes."""
    source, names = table.source, table.layout.names
    joint, singles = np.zeros((len(source.states), len(names))), table.layout.names_in("key", "check")
    for (_, label), row in zip(table.rows, np.asarray(cells, dtype=float), strict=True):
        for event in singles if source.basis_of(label) else ():
            joint[source.states.index(label), names.index(event)] = row[table.events.index(event)]
    return joint


def agreeing_bits(table: Table, joint: Floats) -> Floats:
    """[x, right or wrong], from [x, o]. The pairs may be in any Bell state, so each of Alice's bases takes
    the pairing with Bob's outputs that agrees best."""
    verdicts = Table(table.layout, table.source, SIFTED_CLICKS).members
    bits, watched = np.einsum("xeo,xo->xe", verdicts, joint), verdicts.any(axis=1)
    for outputs in np.unique(watched, axis=0):
        basis = (watched == outputs).all(axis=1)
        right, wrong = bits[basis].sum(axis=0)
        if wrong > right and verdicts[basis].any(axis=(0, 2)).all():
            bits[basis] = bits[basis, ::-1]
    return np.asarray(bits)
